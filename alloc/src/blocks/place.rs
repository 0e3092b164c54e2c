//! Allocation: choosing a free block and splitting it.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use super::Blocks;
use crate::Source;
use crate::block::{ALIGN, Block, Free, Header, Request, TAG};
use crate::extents::OVERHEAD;
use crate::index::Index;
use crate::policy::AnyPolicy;
use crate::policy::sealed::Merging;

impl<S: Source, P: AnyPolicy> Blocks<S, P> {
    /// Allocates a block, growing the heap if nothing fits. Returns `None`, with every allocation
    /// intact, if the source has no more to give and no free block can hold `layout`.
    #[inline]
    pub fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let request = Self::request(layout)?;
        let block = self.find(request).or_else(|| self.grow_for(request));
        let block = block.or_else(|| self.search_everywhere(request))?;
        Some(self.carve(block, request.gap(*block), request.size))
    }

    /// Allocates a block without growing the heap.
    #[inline]
    pub fn allocate_existing(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let request = Self::request(layout)?;
        let block = self.find(request)?;
        Some(self.carve(block, request.gap(*block), request.size))
    }

    /// As `allocate`, but gives up without a walk of the heap: for a caller that has another way.
    #[inline]
    pub(crate) fn allocate_readily(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let request = Self::request(layout)?;
        let block = self.find(request).or_else(|| self.grow_for(request))?;
        Some(self.carve(block, request.gap(*block), request.size))
    }

    #[inline]
    fn request(layout: Layout) -> Option<Request> {
        Some(Request {
            size: Self::block_size(layout.size())?,
            align: layout.align().max(ALIGN),
        })
    }

    #[inline]
    fn find(&mut self, request: Request) -> Option<Free> {
        loop {
            let found = self
                .index
                .find(request, &self.extents)
                .or_else(|| self.fitting_top(request));
            if found.is_some() || P::MERGING != Merging::Deferred || !self.merge_pending {
                return found;
            }
            self.merge_all();
        }
    }

    #[inline]
    fn fitting_top(&self, request: Request) -> Option<Free> {
        self.extents.top().filter(|&top| request.fits(top))
    }

    #[cold]
    fn grow_for(&mut self, request: Request) -> Option<Free> {
        // The first try counts on new memory extending the top; the second does not.
        for bytes in [self.shortfall(request), request.sure_size()] {
            if !self.grow(bytes.saturating_add(OVERHEAD)) {
                break;
            }
            if let Some(top) = self.fitting_top(request) {
                return Some(top);
            }
        }
        None
    }

    #[cold]
    fn search_everywhere(&mut self, request: Request) -> Option<Free> {
        // An untouched pool may be too small to be sure of an aligned fit, and yet hold one.
        if self.extents.end().is_none() {
            self.grow(0);
        }
        // Bounded searches pass over some blocks that fit. Failing is worse than a walk.
        self.extents
            .blocks()
            .filter_map(Block::as_free)
            .find(|&block| request.fits(block))
    }

    /// The bytes by which the top is too small for `request`.
    fn shortfall(&self, request: Request) -> usize {
        match self.extents.top().map(|top| *top).or(self.extents.end()) {
            Some(start) => request.gap(start) + request.size - start.size(),
            None => request.sure_size(),
        }
    }

    /// Allocates `size` bytes of `free`, after a gap that stays free.
    #[inline]
    fn carve(&mut self, free: Free, gap: usize, size: usize) -> NonNull<u8> {
        self.untrack(free);
        let header = free.header();
        if gap > 0 {
            self.track(free.make_free(gap, header.previous_allocated()));
        }
        let block = free.offset(gap);
        self.occupy(
            block,
            header.size() - gap,
            size,
            gap == 0 && header.previous_allocated(),
        );
        block.payload()
    }

    /// Makes an allocated block of at least `size` bytes from the `span` untracked bytes at
    /// `block`, whose successor already knows them as free.
    #[inline]
    pub(super) fn occupy(
        &mut self,
        block: Block,
        span: usize,
        size: usize,
        previous_allocated: bool,
    ) {
        if Self::worth_splitting(span - size) {
            block.set_header(Header::new(size, true, previous_allocated));
            self.track(block.offset(size).make_free(span - size, true));
        } else {
            block.set_header(Header::new(span, true, previous_allocated));
            block.next().set_previous_allocated(true);
        }
    }

    #[inline]
    pub(super) fn worth_splitting(remainder: usize) -> bool {
        remainder >= P::SPLIT.max(ALIGN)
    }
}

impl<S: Source> Blocks<S> {
    /// Allocates `size` bytes where the caller chooses, without growing the heap.
    ///
    /// Offers the payload address range of each free block that could hold `size`, smallest first,
    /// until `choose` names a 16-aligned address in one at which `size` bytes fit. Any other answer
    /// declines the block.
    pub fn allocate_at(
        &mut self,
        size: usize,
        mut choose: impl FnMut(Range<usize>) -> Option<usize>,
    ) -> Option<NonNull<u8>> {
        let size = Self::block_size(size)?;
        let (block, gap) = self.ascending(size).find_map(|block| {
            let start = block.address();
            let gap = choose(start..start + block.size() - TAG)?.checked_sub(start)?;
            (gap.is_multiple_of(ALIGN) && gap <= block.size() - size).then_some((block, gap))
        })?;
        Some(self.carve(block, gap, size))
    }

    /// The free blocks of `size` bytes or more, smallest first, with the top in its turn.
    fn ascending(&self, size: usize) -> impl Iterator<Item = Free> {
        let mut top = self.extents.top().filter(|top| top.size() >= size);
        let mut indexed = self.index.ascending(size).peekable();
        core::iter::from_fn(move || {
            indexed
                .next_if(|b| top.is_none_or(|top| b.size() <= top.size()))
                .or_else(|| top.take())
        })
    }
}
