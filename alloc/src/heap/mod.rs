//! The default allocator: quick lists in front of slabs and blocks.

pub(crate) mod class;
mod inspect;
mod refill;
mod slab;
mod slab_map;
pub(crate) mod stack;

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::block::ALIGN;
use crate::policy::{GoodFit, Lifo, Policy, Segregated};
use crate::{Allocator, Blocks, Corruption, Source, Usage};
use class::{Class, MAX_CELL};
use slab::SlabList;
use slab_map::SlabMap;
use stack::Stack;

/// A block this large gives its pages back as it is freed.
const HUGE: usize = 32 << 20;
/// From this size, having the source zero fresh memory beats writing to every page of it.
const LAZY_ZERO: usize = 128 << 10;

/// Lists reach up to 256 KiB, because a search of the tree misses the cache at every node.
type HeapBlocks<S> = Blocks<S, Policy<Segregated<GoodFit, Lifo, 3>>>;

/// The default allocator, for one thread at a time. Its methods are those of [`Allocator`].
///
/// Small requests get a headerless cell of a slab, and the rest a block of [`Blocks`]. What is freed
/// waits on a *quick list* for the next request of its size, and is merged only when the memory is
/// wanted for something else.
pub struct Heap<S> {
    quick: [Stack; Class::COUNT],
    /// For each group of classes, whether a quick list may hold something, so that a flush of a few
    /// items does not visit every list.
    stocked: [bool; Class::COUNT.div_ceil(Class::GROUP)],
    /// The usable bytes on the quick lists.
    quick_bytes: usize,
    map: SlabMap,
    /// For each cell size, the slabs with free cells.
    partial: [SlabList; MAX_CELL / ALIGN + 1],
    slab_count: usize,
    blocks: HeapBlocks<S>,
}

// SAFETY: every pointer in the heap leads into memory that its source owns.
unsafe impl<S: Send> Send for Heap<S> {}

impl<S: Source> Heap<S> {
    /// An empty heap.
    pub const fn new(source: S) -> Self {
        Self {
            quick: [Stack::EMPTY; Class::COUNT],
            stocked: [false; _],
            quick_bytes: 0,
            map: SlabMap::EMPTY,
            partial: [SlabList::EMPTY; MAX_CELL / ALIGN + 1],
            slab_count: 0,
            blocks: Blocks::with_policy(source),
        }
    }

    /// Merges all that has been freed, and lets the source [discard](Source::discard) the free
    /// blocks' contents. For `Os`, that gives their pages back.
    pub fn trim(&mut self) {
        self.flush();
        self.blocks.discard_free();
    }

    #[inline]
    fn pop_quick(&mut self, class: Class) -> Option<NonNull<u8>> {
        let payload = self.quick[class.index()].pop()?;
        self.quick_bytes -= class.size();
        Some(payload)
    }

    #[inline(never)]
    unsafe fn free_large(&mut self, payload: NonNull<u8>, size: usize) {
        // SAFETY: the caller gives up a live block of `size` usable bytes.
        unsafe {
            if size >= HUGE {
                self.blocks
                    .source()
                    .discard(NonNull::slice_from_raw_parts(payload, size));
            }
            self.blocks.free(payload);
        }
    }
}

// SAFETY: allocations are distinct blocks, or distinct cells of blocks that serve as slabs.
unsafe impl<S: Source> Allocator for Heap<S> {
    #[inline]
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        match Class::of_request(layout.size()).filter(|_| layout.align() <= ALIGN) {
            Some(class) => self.pop_quick(class).or_else(|| self.refill(class)),
            None => self.allocate_block(layout),
        }
    }

    #[inline]
    unsafe fn free(&mut self, payload: NonNull<u8>) {
        // SAFETY: the allocation is live, and the caller gives it up.
        unsafe {
            let size = self.usable_size(payload);
            let Some(class) = Class::of_usable(size) else {
                return self.free_large(payload, size);
            };
            self.quick[class.index()].push(payload);
            self.stocked[class.group()] = true;
            self.quick_bytes += size;
        }
    }

    #[inline]
    unsafe fn resize_in_place(&mut self, payload: NonNull<u8>, size: usize) -> bool {
        let class = Class::of_request(size);
        match self.map.cell_size(payload) {
            // What has become small enough for a cell is better off in one.
            0 if size <= MAX_CELL => false,
            // SAFETY: a live allocation outside the slabs is a block.
            0 => unsafe { self.blocks.resize_in_place(payload, size) },
            cell_size => class.is_some_and(|class| class.size() == cell_size),
        }
    }

    #[inline]
    unsafe fn usable_size(&self, payload: NonNull<u8>) -> usize {
        match self.map.cell_size(payload) {
            // SAFETY: a live allocation outside the slabs is a block.
            0 => unsafe { self.blocks.usable_size(payload) },
            cell_size => cell_size,
        }
    }

    fn allocate_zeroed(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let (size, old_bytes) = (layout.size(), self.blocks.heap_bytes());
        let payload = self.allocate(layout)?;
        let untouched = size >= HUGE || self.blocks.heap_bytes() - old_bytes >= LAZY_ZERO;
        let memory = NonNull::slice_from_raw_parts(payload, size);
        // SAFETY: the memory has just been allocated.
        unsafe {
            if !(untouched && self.blocks.source().discard(memory)) {
                payload.write_bytes(0, size);
            }
        }
        Some(payload)
    }

    fn footprint(&self) -> usize {
        self.blocks.heap_bytes() + size_of::<Self>()
    }

    fn usage(&self) -> Usage {
        self.add_up()
    }

    fn check(&self) -> Result<(), Corruption> {
        self.blocks.check()?;
        self.check_slabs()?;
        self.check_quick_lists()
    }
}
