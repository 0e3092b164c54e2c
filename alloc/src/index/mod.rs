//! The ways of keeping track of free blocks.

mod explicit;
mod implicit;
mod list;
mod segregated;
mod tree;

pub use explicit::Explicit;
pub use implicit::Implicit;
pub use segregated::Segregated;
pub use tree::SizeTree;

use crate::Corruption;
use crate::block::{Block, Free, Request};
use crate::extents::Extents;

/// A set of free blocks that can be searched.
///
/// It holds every free block but the top and the *crumbs*: those below `MIN_BLOCK`, which have no
/// room for links and wait for a neighbour to merge with.
pub trait Index {
    const EMPTY: Self;
    /// The smallest block that the index can hold, and so the smallest that is allocated.
    const MIN_BLOCK: usize;

    fn insert(&mut self, block: Free);

    fn remove(&mut self, block: Free);

    /// The block that the policy picks for `request`. It stays in the index.
    fn find(&mut self, request: Request, extents: &Extents) -> Option<Free>;

    /// Learns that `block` has swallowed its neighbours, whose headers are gone.
    #[inline]
    fn merged(&mut self, _block: Block) {}

    /// Checks the index's own structure, and counts what it holds. The boundary tags are sound.
    fn check(&self, extents: &Extents) -> Result<Census, Corruption>;
}

/// A summary of a set of blocks, to compare two sets without memory for either.
#[derive(Default, PartialEq, Eq)]
pub struct Census {
    count: usize,
    address_sum: usize,
}

impl Census {
    pub fn add(&mut self, block: Free) {
        self.count += 1;
        self.address_sum = self.address_sum.wrapping_add(block.address());
    }

    pub fn of(blocks: impl Iterator<Item = Free>) -> Self {
        let mut census = Self::default();
        blocks.for_each(|block| census.add(block));
        census
    }
}

/// Those of `blocks` that belong in an index of type `I`.
pub fn tracked<I: Index>(
    blocks: impl Iterator<Item = Block>,
    extents: &Extents,
) -> impl Iterator<Item = Free> {
    let top = extents.top();
    blocks
        .filter_map(Block::as_free)
        .filter(move |&block| block.size() >= I::MIN_BLOCK && Some(block) != top)
}
