//! Fragmentation and utilisation.

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::{Allocator, BlockInfo};

/// How a heap's bytes are used at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// The heap's size, with all its metadata.
    pub footprint: usize,
    /// The usable bytes of the live allocations.
    pub allocated_bytes: usize,
    /// The usable bytes of the free blocks and cells.
    pub free_bytes: usize,
    /// The usable bytes of the largest free block.
    pub largest_free: usize,
}

impl Usage {
    pub(crate) fn new(footprint: usize) -> Self {
        Self {
            footprint,
            allocated_bytes: 0,
            free_bytes: 0,
            largest_free: 0,
        }
    }

    pub(crate) fn add(&mut self, block: BlockInfo) {
        if block.allocated {
            self.allocated_bytes += block.size;
        } else {
            self.free_bytes += block.size;
            self.largest_free = self.largest_free.max(block.size);
        }
    }

    /// The share of the memory in use that is headers, padding and other metadata, given the bytes
    /// `requested` for the live allocations. A heap does not store those: [`Metered`] counts them.
    pub fn internal_fragmentation(&self, requested: usize) -> f64 {
        let in_use = self.footprint - self.free_bytes;
        share(in_use.saturating_sub(requested), in_use)
    }

    /// The share of the free memory that lies outside the largest free block.
    pub fn external_fragmentation(&self) -> f64 {
        share(self.free_bytes - self.largest_free, self.free_bytes)
    }
}

fn share(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// A heap that counts the bytes requested of it. In return, the caller says how large each
/// allocation was when it frees or resizes it.
///
/// ```
/// use besom_alloc::{Blocks, Metered, Pool};
/// use core::{alloc::Layout, mem::MaybeUninit};
///
/// let mut memory = [MaybeUninit::uninit(); 64 << 10];
/// let mut heap = Metered::new(Blocks::new(Pool::new(&mut memory)));
/// while heap.allocate(Layout::new::<[u8; 16]>()).is_some() {}
/// // Each 16 bytes took a block of 32.
/// assert!((0.49..0.5).contains(&heap.peak_utilization()));
/// assert!((0.5..0.51).contains(&heap.internal_fragmentation()));
/// ```
pub struct Metered<A> {
    heap: A,
    live_bytes: usize,
    peak_bytes: usize,
}

impl<A: Allocator> Metered<A> {
    /// Meters a heap that has no allocations yet.
    pub const fn new(heap: A) -> Self {
        Self {
            heap,
            live_bytes: 0,
            peak_bytes: 0,
        }
    }

    /// The heap, to walk or check.
    pub fn heap(&self) -> &A {
        &self.heap
    }

    /// As [`Allocator::allocate`].
    pub fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.heap
            .allocate(layout)
            .inspect(|_| self.count(0, layout.size()))
    }

    /// As [`Allocator::reallocate`], for an allocation of `old_size` bytes.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap. On success only the result is.
    pub unsafe fn reallocate(
        &mut self,
        payload: NonNull<u8>,
        old_size: usize,
        layout: Layout,
    ) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise is the same.
        unsafe { self.heap.reallocate(payload, layout) }
            .inspect(|_| self.count(old_size, layout.size()))
    }

    /// As [`Allocator::free`], for an allocation of `size` bytes.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap, and is not to be used again.
    pub unsafe fn free(&mut self, payload: NonNull<u8>, size: usize) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.heap.free(payload) };
        self.count(size, 0);
    }

    /// The bytes requested for the live allocations.
    pub fn live_bytes(&self) -> usize {
        self.live_bytes
    }

    /// The most bytes that were live at once, over the heap's size with all its metadata.
    pub fn peak_utilization(&self) -> f64 {
        share(self.peak_bytes, self.heap.footprint())
    }

    /// [`Usage::internal_fragmentation`] of the live allocations.
    pub fn internal_fragmentation(&self) -> f64 {
        self.heap.usage().internal_fragmentation(self.live_bytes)
    }

    /// [`Usage::external_fragmentation`] of the heap.
    pub fn external_fragmentation(&self) -> f64 {
        self.heap.usage().external_fragmentation()
    }

    fn count(&mut self, old_size: usize, new_size: usize) {
        self.live_bytes = self.live_bytes.saturating_sub(old_size) + new_size;
        self.peak_bytes = self.peak_bytes.max(self.live_bytes);
    }
}
