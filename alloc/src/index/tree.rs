//! A red-black tree by size, whose nodes are the free blocks themselves.

use core::cmp::Reverse;
use core::mem::ManuallyDrop;
use core::ptr::NonNull;

use intrusive_collections::{Bound, KeyAdapter, RBTree, RBTreeLink, UnsafeRef, intrusive_adapter};

use super::{Census, Index, tracked};
use crate::Corruption;
use crate::block::{Block, Free, Request};
use crate::corruption::ensure;
use crate::extents::Extents;

/// How many blocks an aligned request tries before it asks for one that is sure to fit.
const PROBES: usize = 16;

/// Among blocks of one size the best aligned come first, so one descent finds a hole that an
/// aligned request fits exactly. Then the lowest comes first, which packs the heap.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    size: usize,
    alignment: Reverse<u32>,
    address: usize,
}

impl Key {
    #[inline]
    fn of(block: Free) -> Self {
        let address = block.address();
        Self {
            size: block.size(),
            alignment: Reverse(address.trailing_zeros()),
            address,
        }
    }
}

/// The start of a free block's payload.
struct Node {
    link: RBTreeLink,
}

impl Node {
    #[inline]
    fn block(&self) -> Free {
        // A reference covers only the node; `insert` exposed the pointer that covers the heap.
        let links = NonNull::<Self>::with_exposed_provenance(NonNull::from(self).addr());
        // SAFETY: nodes exist only as the links of free blocks.
        unsafe { Free::of_links(links) }
    }
}

intrusive_adapter!(BySize = UnsafeRef<Node>: Node { link => RBTreeLink });

impl KeyAdapter<'_> for BySize {
    type Key = Key;

    #[inline]
    fn get_key(&self, node: &Node) -> Key {
        Key::of(node.block())
    }
}

/// A red-black tree sorted by size: best fit in logarithmic time. Its smallest block is 48 bytes.
pub struct SizeTree {
    /// Dropping the tree would visit its nodes, whose memory may have gone with the source.
    nodes: ManuallyDrop<RBTree<BySize>>,
}

impl SizeTree {
    /// The blocks of `size` bytes or more, smallest first.
    pub(crate) fn ascending(&self, size: usize) -> impl Iterator<Item = Free> {
        let least = Key {
            size,
            alignment: Reverse(u32::MAX),
            address: 0,
        };
        let mut cursor = self.nodes.lower_bound(Bound::Included(&least));
        let mut started = false;
        core::iter::from_fn(move || {
            if core::mem::replace(&mut started, true) {
                cursor.move_next();
            }
            cursor.get().map(Node::block)
        })
        .fuse()
    }

    /// Checks a tree that should hold the free blocks of `min_size` bytes and more.
    pub(super) fn check_from(
        &self,
        min_size: usize,
        extents: &Extents,
    ) -> Result<Census, Corruption> {
        let members =
            || tracked::<Self>(extents.blocks(), extents).filter(|b| b.size() >= min_size);
        members().try_for_each(|block| check_links(block, extents))?;
        let mut census = Census::default();
        let mut last = None;
        for block in self.nodes.iter().map(Node::block) {
            let key = Some(Key::of(block));
            ensure(last < key, block.address(), "the size tree is out of order")?;
            census.add(block);
            last = key;
        }
        Ok(census)
    }
}

/// Checks, before the tree is walked, that each word of a node is null or leads to a free block.
fn check_links(block: Free, extents: &Extents) -> Result<(), Corruption> {
    const { assert!(size_of::<Node>() == size_of::<[*mut u8; 3]>()) };
    // SAFETY: a node is three pointers, one with the colour in its low bit.
    let words = unsafe { block.links::<[*mut u8; 3]>().read() };
    for target in words
        .into_iter()
        .filter_map(|word| NonNull::new(word.map_addr(|a| a & !1)))
    {
        let is_free = extents
            .block_at(target.addr().get())
            .and_then(Block::as_free)
            .is_some();
        ensure(
            is_free,
            block.address(),
            "a free block's link leads to no free block",
        )?;
    }
    Ok(())
}

impl Index for SizeTree {
    const EMPTY: Self = Self {
        nodes: ManuallyDrop::new(RBTree::new(BySize::NEW)),
    };
    const MIN_BLOCK: usize = 48;

    fn insert(&mut self, block: Free) {
        let node = block.links::<Node>();
        node.expose_provenance();
        // SAFETY: the block has room for a node, and stays free until it is removed.
        self.nodes.insert(unsafe {
            node.write(Node {
                link: RBTreeLink::new(),
            });
            UnsafeRef::from_raw(node.as_ptr())
        });
    }

    fn remove(&mut self, block: Free) {
        // SAFETY: the block is in this tree.
        unsafe { self.nodes.cursor_mut_from_ptr(block.links().as_ptr()) }.remove();
    }

    fn find(&mut self, request: Request, _: &Extents) -> Option<Free> {
        let mut candidates = self.ascending(request.size);
        for _ in 0..PROBES {
            let block = candidates.next()?;
            if request.fits(block) {
                return Some(block);
            }
        }
        self.ascending(request.sure_size()).next()
    }

    fn check(&self, extents: &Extents) -> Result<Census, Corruption> {
        self.check_from(Self::MIN_BLOCK, extents)
    }
}
