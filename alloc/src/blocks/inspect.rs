//! Walking and checking the blocks.

use core::ptr::NonNull;

use super::Blocks;
use crate::block::{ALIGN, Header, TAG};
use crate::corruption::ensure;
use crate::extents::Extent;
use crate::index::{Census, Index, tracked};
use crate::policy::AnyPolicy;
use crate::policy::sealed::Merging;
use crate::{Corruption, Source};

/// One block, as a walk sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockInfo {
    /// The first byte after the header.
    pub payload: NonNull<u8>,
    /// The payload's size in bytes, without the 8-byte header.
    pub size: usize,
    /// Whether the block is in use.
    pub allocated: bool,
}

impl<S: Source, P: AnyPolicy> Blocks<S, P> {
    /// Every block, free or allocated, in address order.
    pub fn walk(&self) -> impl Iterator<Item = BlockInfo> {
        self.extents.blocks().map(|block| BlockInfo {
            payload: block.payload(),
            size: block.size() - TAG,
            allocated: block.header().allocated(),
        })
    }

    /// The bytes taken from the source so far.
    pub fn heap_bytes(&self) -> usize {
        self.extents.bytes()
    }

    /// The usable size at `address`, if what lies before it looks like an allocated block's header.
    pub(crate) fn allocated_size_at(&self, address: usize) -> Option<usize> {
        let header = self.extents.block_at(address)?.header();
        header
            .size()
            .checked_sub(TAG)
            .filter(|_| header.allocated() && header.is_well_formed())
    }

    /// Checks every boundary tag and link, and that the free blocks are those the policy tracks.
    pub fn check(&self) -> Result<(), Corruption> {
        self.extents.iter().try_for_each(Self::check_tags)?;
        let walked = Census::of(tracked::<P::Index>(self.extents.blocks(), &self.extents));
        let start = self
            .extents
            .blocks()
            .next()
            .map_or(0, |block| block.address());
        let indexed = self.index.check(&self.extents)?;
        ensure(
            indexed == walked,
            start,
            "the free lists do not hold exactly the free blocks",
        )
    }

    fn check_tags(extent: Extent) -> Result<(), Corruption> {
        let (mut block, end) = (extent.first(), extent.end());
        let mut previous_allocated = true;
        while block != end {
            let (header, at) = (block.header(), block.address());
            let in_bounds = (ALIGN..=end.address() - at).contains(&header.size());
            ensure(
                header.is_well_formed() && in_bounds,
                at,
                "a block's header is damaged",
            )?;
            let agrees = header.previous_allocated() == previous_allocated;
            ensure(agrees, at, "a header is wrong about the block before it")?;
            if let Some(free) = block.as_free() {
                ensure(
                    free.footer_matches(),
                    at,
                    "a free block's footer differs from its header",
                )?;
                let merged = previous_allocated || P::MERGING != Merging::Immediate;
                ensure(merged, at, "two free blocks are neighbours")?;
            }
            previous_allocated = header.allocated();
            block = block.next();
        }
        let intact = end.header() == Header::new(0, true, previous_allocated);
        ensure(intact, end.address(), "an extent's end marker is damaged")
    }
}
