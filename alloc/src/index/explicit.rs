//! The explicit list: every free block on one circle.

use core::marker::PhantomData;

use super::list::{self, List};
use super::{Census, Index};
use crate::Corruption;
use crate::block::{Free, Request};
use crate::corruption::ensure;
use crate::extents::Extents;
use crate::policy::{ListFit, Order};

/// One circular doubly linked list of the free blocks. Its smallest block is 32 bytes.
pub struct Explicit<F: ListFit, O: Order> {
    list: List,
    /// For next fit, where the next search starts.
    rover: Option<Free>,
    policy: PhantomData<(F, O)>,
}

impl<F: ListFit, O: Order> Index for Explicit<F, O> {
    const EMPTY: Self = Self {
        list: List::EMPTY,
        rover: None,
        policy: PhantomData,
    };
    const MIN_BLOCK: usize = list::MIN_BLOCK;

    fn insert(&mut self, block: Free) {
        self.list.insert::<O>(block);
    }

    fn remove(&mut self, block: Free) {
        let successor = self.list.remove(block);
        if self.rover == Some(block) {
            self.rover = successor;
        }
    }

    fn find(&mut self, request: Request, _: &Extents) -> Option<Free> {
        let blocks = list::circle(self.rover.or(self.list.head()));
        let found = F::choose(blocks, request, request.size)?;
        self.rover = F::ROVES.then_some(found);
        Some(found)
    }

    fn check(&self, extents: &Extents) -> Result<Census, Corruption> {
        let mut census = Census::default();
        self.list.check::<O>(extents, &mut census)?;
        if let Some(rover) = self.rover {
            let listed = self.list.iter().any(|block| block == rover);
            ensure(listed, rover.address(), "the rover is not on the free list")?;
        }
        Ok(census)
    }
}
