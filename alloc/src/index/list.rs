//! A circular doubly linked list through the payloads of free blocks.

use core::iter::successors;

use super::Census;
use crate::Corruption;
use crate::block::Free;
use crate::corruption::ensure;
use crate::extents::Extents;
use crate::policy::Order;
use crate::policy::sealed::Insertion;

/// Header, two links and footer.
pub const MIN_BLOCK: usize = 32;

/// The links are `Option`s only so that the checker may read ones that were zeroed.
#[derive(Clone, Copy)]
struct Links {
    next: Option<Free>,
    previous: Option<Free>,
}

#[inline]
fn links(block: Free) -> Links {
    // SAFETY: a listed block has room for links, and `insert` wrote them.
    unsafe { block.links().read() }
}

#[inline]
fn next(block: Free) -> Free {
    // SAFETY: the list is circular.
    unsafe { links(block).next.unwrap_unchecked() }
}

#[inline]
fn previous(block: Free) -> Free {
    // SAFETY: the list is circular.
    unsafe { links(block).previous.unwrap_unchecked() }
}

#[inline]
fn join(first: Free, second: Free) {
    // SAFETY: both blocks are free and have room for links.
    unsafe {
        (*first.links::<Links>().as_ptr()).next = Some(second);
        (*second.links::<Links>().as_ptr()).previous = Some(first);
    }
}

/// Once round the circle from `start`.
#[inline]
pub fn circle(start: Option<Free>) -> impl Iterator<Item = Free> {
    successors(start, move |&block| {
        Some(next(block)).filter(|&next| Some(next) != start)
    })
}

/// It has no sentinel, so the heap that holds it may move.
#[derive(Clone, Copy)]
pub struct List {
    head: Option<Free>,
}

impl List {
    pub const EMPTY: Self = Self { head: None };

    #[inline]
    pub fn head(&self) -> Option<Free> {
        self.head
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Free> + use<> {
        circle(self.head)
    }

    #[inline]
    pub fn insert<O: Order>(&mut self, block: Free) {
        let Some(head) = self.head else {
            join(block, block);
            self.head = Some(block);
            return;
        };
        // In a circle the back is just before the head.
        let (successor, is_first) = match O::INSERTION {
            Insertion::Front => (head, true),
            Insertion::Back => (head, false),
            Insertion::Sorted if block > previous(head) => (head, false),
            Insertion::Sorted => (
                self.iter().find(|&other| other > block).unwrap_or(head),
                block < head,
            ),
        };
        join(previous(successor), block);
        join(block, successor);
        if is_first {
            self.head = Some(block);
        }
    }

    /// Unlinks `block` and returns its successor, unless the list is now empty.
    #[inline]
    pub fn remove(&mut self, block: Free) -> Option<Free> {
        let successor = next(block);
        if successor == block {
            self.head = None;
            return None;
        }
        join(previous(block), successor);
        if self.head == Some(block) {
            self.head = Some(successor);
        }
        Some(successor)
    }

    /// Follows a link only once it is known to stay in the heap. Because each step is checked
    /// against the link back, the walk cannot enter a loop that misses the head.
    pub fn check<O: Order>(
        &self,
        extents: &Extents,
        census: &mut Census,
    ) -> Result<(), Corruption> {
        let Some(mut block) = self.head else {
            return Ok(());
        };
        loop {
            let at = block.address();
            ensure(
                block.as_free().is_some(),
                at,
                "an allocated block is on a free list",
            )?;
            census.add(block);
            let successor = (links(block).next)
                .filter(|&next| extents.block_at(next.address()).is_some())
                .ok_or(Corruption::new(
                    at,
                    "a free block's link leads out of the heap",
                ))?;
            let agree = links(successor).previous == Some(block);
            ensure(agree, successor.address(), "a free block's links disagree")?;
            if Some(successor) == self.head {
                return Ok(());
            }
            let in_order = O::INSERTION != Insertion::Sorted || block < successor;
            ensure(in_order, at, "a free list is out of address order")?;
            block = successor;
        }
    }
}
