//! Freeing, coalescing and resizing.

use core::ptr::NonNull;

use super::Blocks;
use crate::Source;
use crate::block::{Block, Free, Header};
use crate::index::Index;
use crate::policy::AnyPolicy;
use crate::policy::sealed::Merging;

impl<S: Source, P: AnyPolicy> Blocks<S, P> {
    /// Frees a block.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap, and is not to be used again.
    #[inline]
    pub unsafe fn free(&mut self, payload: NonNull<u8>) {
        // SAFETY: a live allocation follows its header.
        self.release(unsafe { Block::of_payload(payload) });
    }

    /// Makes the block at `payload` hold `size` bytes without moving it, and returns whether it
    /// could. It shrinks, or takes from the free block after it; the last block grows the heap.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap.
    pub unsafe fn resize_in_place(&mut self, payload: NonNull<u8>, size: usize) -> bool {
        // SAFETY: a live allocation follows its header.
        let block = unsafe { Block::of_payload(payload) };
        let Some(size) = Self::block_size(size) else {
            return false;
        };
        if size <= block.size() {
            self.shrink(block, size);
            return true;
        }
        let reach = block.size() + block.next().as_free().map_or(0, |next| next.size());
        if reach < size && Some(block.offset(reach)) == self.extents.end() {
            self.grow(size - reach);
        }
        self.extend(block, size)
    }

    fn shrink(&mut self, block: Block, size: usize) {
        let header = block.header();
        if Self::worth_splitting(header.size() - size) {
            block.set_header(Header::new(size, true, header.previous_allocated()));
            block
                .next()
                .set_header(Header::new(header.size() - size, true, true));
            self.release(block.next());
        }
    }

    fn extend(&mut self, block: Block, size: usize) -> bool {
        let header = block.header();
        let Some(next) = block
            .next()
            .as_free()
            .filter(|next| header.size() + next.size() >= size)
        else {
            return false;
        };
        let span = header.size() + self.absorb(next);
        self.occupy(block, span, size, header.previous_allocated());
        self.index.merged(block);
        true
    }

    /// The four cases of coalescing are the two tests here, each taken or not.
    #[inline]
    fn release(&mut self, block: Block) {
        let header = block.header();
        let (mut start, mut size) = (block, header.size());
        let mut previous_allocated = header.previous_allocated();
        let merges = P::MERGING == Merging::Immediate;
        match block.next().as_free() {
            Some(next) if merges => size += self.absorb(next),
            _ => block.next().set_previous_allocated(false),
        }
        if merges && let Some(previous) = block.free_before() {
            size += self.absorb(previous);
            block.set_header(Header::new(0, false, false));
            (start, previous_allocated) = (*previous, true);
        }
        self.track(start.make_free(size, previous_allocated));
        self.index.merged(start);
        if P::MERGING == Merging::Deferred {
            self.merge_pending = true;
        }
    }

    /// Dissolves `block` for a neighbour to take, and returns its size.
    #[inline]
    fn absorb(&mut self, block: Free) -> usize {
        self.untrack(block);
        block.erase()
    }

    /// Lets the source discard the middle of each free block.
    pub(crate) fn discard_free(&mut self) {
        for block in self.extents.blocks().filter_map(Block::as_free) {
            // SAFETY: nothing uses the middle of a free block.
            unsafe { self.source.discard(block.middle()) };
        }
    }

    /// Deferred coalescing: joins each run of free blocks.
    pub(super) fn merge_all(&mut self) {
        for extent in self.extents.iter() {
            let mut block = extent.first();
            while block != extent.end() {
                if block.as_free().is_some() && block.next().as_free().is_some() {
                    let mut size = 0;
                    while let Some(free) = block.offset(size).as_free() {
                        size += self.absorb(free);
                    }
                    self.track(block.make_free(size, true));
                    self.index.merged(block);
                }
                block = block.next();
            }
        }
        self.merge_pending = false;
    }
}
