//! The block layer: finding, splitting and coalescing boundary-tagged blocks.

mod inspect;
mod place;
mod release;

pub use inspect::BlockInfo;

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::block::{ALIGN, Block, Free, TAG};
use crate::extents::{self, Extents};
use crate::index::Index;
use crate::policy::{AnyPolicy, Policy};
use crate::{Allocator, Corruption, Source, Usage};

/// A heap of boundary-tagged blocks over memory from `S`, managed by the policy `P`.
///
/// A block is an 8-byte header and a 16-aligned payload, and is carved from the low end of a free
/// block. A free block's bookkeeping lies within its first 64 and last 16 bytes. Nothing else in it
/// is read or written, and bookkeeping that a merge makes obsolete is zeroed, so the owner may give
/// the middle of a free block back to the OS.
pub struct Blocks<S, P: AnyPolicy = Policy> {
    index: P::Index,
    extents: Extents,
    /// Whether deferred coalescing may find something to do.
    merge_pending: bool,
    source: S,
}

// SAFETY: every pointer in the heap leads into memory that its source owns.
unsafe impl<S: Send, P: AnyPolicy> Send for Blocks<S, P> {}

impl<S: Source> Blocks<S> {
    /// An empty heap with the default policy.
    pub const fn new(source: S) -> Self {
        Self::with_policy(source)
    }
}

impl<S: Source, P: AnyPolicy> Blocks<S, P> {
    /// An empty heap with the policy `P`.
    pub const fn with_policy(source: S) -> Self {
        Self {
            index: P::Index::EMPTY,
            extents: Extents::EMPTY,
            merge_pending: false,
            source,
        }
    }

    /// The source of the heap's memory.
    pub fn source(&self) -> &S {
        &self.source
    }

    /// Takes at least `bytes` more from the source, as free space. Returns whether it could.
    pub fn grow(&mut self, bytes: usize) -> bool {
        let bytes = bytes.max(extents::OVERHEAD + P::Index::MIN_BLOCK);
        let rounded = bytes.checked_next_multiple_of(ALIGN);
        let Some(memory) = rounded.and_then(|bytes| self.source.grow(bytes)) else {
            return false;
        };
        // SAFETY: the memory is from the source, and as long as was asked.
        if let Some(old_top) = unsafe { self.extents.add(memory) } {
            self.track(old_top);
        }
        true
    }

    /// The bytes that the caller may use at `payload`: at least as many as it asked for.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap.
    #[inline]
    pub unsafe fn usable_size(&self, payload: NonNull<u8>) -> usize {
        // SAFETY: a live allocation follows its header.
        unsafe { Block::of_payload(payload) }.size() - TAG
    }

    /// The size of the block for a payload of `size` bytes, unless no heap could hold it.
    #[inline]
    pub(crate) fn block_size(size: usize) -> Option<usize> {
        (size <= isize::MAX as usize - 4 * ALIGN).then(|| {
            (size + TAG)
                .next_multiple_of(ALIGN)
                .max(P::Index::MIN_BLOCK)
        })
    }

    #[inline]
    fn belongs_in_index(&self, block: Free) -> bool {
        block.size() >= P::Index::MIN_BLOCK && Some(block.next()) != self.extents.end()
    }

    #[inline]
    fn track(&mut self, block: Free) {
        if self.belongs_in_index(block) {
            self.index.insert(block);
        }
    }

    #[inline]
    fn untrack(&mut self, block: Free) {
        if self.belongs_in_index(block) {
            self.index.remove(block);
        }
    }
}

// SAFETY: allocations are the payloads of distinct blocks.
unsafe impl<S: Source, P: AnyPolicy> Allocator for Blocks<S, P> {
    #[inline]
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Blocks::allocate(self, layout)
    }

    #[inline]
    unsafe fn free(&mut self, payload: NonNull<u8>) {
        // SAFETY: the caller's promise is the same.
        unsafe { Blocks::free(self, payload) }
    }

    unsafe fn resize_in_place(&mut self, payload: NonNull<u8>, size: usize) -> bool {
        // SAFETY: the caller's promise is the same.
        unsafe { Blocks::resize_in_place(self, payload, size) }
    }

    unsafe fn usable_size(&self, payload: NonNull<u8>) -> usize {
        // SAFETY: the caller's promise is the same.
        unsafe { Blocks::usable_size(self, payload) }
    }

    fn footprint(&self) -> usize {
        self.heap_bytes() + size_of::<Self>()
    }

    fn usage(&self) -> Usage {
        let mut usage = Usage::new(self.footprint());
        self.walk().for_each(|block| usage.add(block));
        usage
    }

    fn check(&self) -> Result<(), Corruption> {
        Blocks::check(self)
    }
}
