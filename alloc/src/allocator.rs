//! The operations that every heap in this crate offers.

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::block::ALIGN;
use crate::{Corruption, Usage};

/// A heap that frees by address alone, as `malloc` does.
///
/// Every allocation is at least 16-aligned, and one of zero bytes has an address of its own. A
/// request that cannot be met gives `None` and leaves every allocation as it was.
///
/// # Safety
///
/// An allocation must fit its layout, be valid for its usable size, and overlap no other until it
/// is freed or the heap is dropped.
pub unsafe trait Allocator {
    /// Allocates uninitialised memory, with any alignment.
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>>;

    /// Frees an allocation.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap, and is not to be used again.
    unsafe fn free(&mut self, payload: NonNull<u8>);

    /// Makes an allocation hold `size` bytes without moving it, and returns whether it did.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap.
    unsafe fn resize_in_place(&mut self, payload: NonNull<u8>, size: usize) -> bool;

    /// The bytes that the caller may use at `payload`: at least as many as it asked for.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap.
    unsafe fn usable_size(&self, payload: NonNull<u8>) -> usize;

    /// The heap's size, with all its metadata. It never falls.
    fn footprint(&self) -> usize;

    /// Walks the heap and adds up how its bytes are used.
    fn usage(&self) -> Usage;

    /// Checks the heap's own structures.
    fn check(&self) -> Result<(), Corruption>;

    /// Allocates zeroed memory, with any alignment.
    #[inline]
    fn allocate_zeroed(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let payload = self.allocate(layout)?;
        // SAFETY: the allocation fits the layout.
        unsafe { payload.write_bytes(0, layout.size()) };
        Some(payload)
    }

    /// Gives an allocation a new size and alignment, in place if it can, keeping the bytes that
    /// fit. Shrinking to the same alignment never fails.
    ///
    /// # Safety
    ///
    /// `payload` must be a live allocation of this heap. On success only the result is.
    #[inline]
    unsafe fn reallocate(&mut self, payload: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>> {
        let aligned = payload.addr().get() & (layout.align() - 1) == 0;
        // SAFETY: `payload` is live until it is freed, and the copy is within both allocations.
        unsafe {
            if aligned && self.resize_in_place(payload, layout.size()) {
                return Some(payload);
            }
            let old_size = self.usable_size(payload);
            let Some(moved) = self.allocate(layout) else {
                return (aligned && layout.size() <= old_size).then_some(payload);
            };
            moved.copy_from_nonoverlapping(payload, old_size.min(layout.size()));
            self.free(payload);
            Some(moved)
        }
    }

    /// Allocates `size` uninitialised bytes.
    #[inline]
    fn malloc(&mut self, size: usize) -> Option<NonNull<u8>> {
        self.allocate(Layout::from_size_align(size, ALIGN).ok()?)
    }

    /// Allocates `count` zeroed elements of `size` bytes. Fails if the product overflows.
    #[inline]
    fn calloc(&mut self, count: usize, size: usize) -> Option<NonNull<u8>> {
        self.allocate_zeroed(Layout::from_size_align(count.checked_mul(size)?, ALIGN).ok()?)
    }

    /// Resizes an allocation, or with `None` makes one. A size of zero does not free it, so a
    /// result of `None` always means that `payload` is still live.
    ///
    /// # Safety
    ///
    /// `payload`, if any, must be a live allocation of this heap. On success only the result is.
    #[inline]
    unsafe fn realloc(&mut self, payload: Option<NonNull<u8>>, size: usize) -> Option<NonNull<u8>> {
        let layout = Layout::from_size_align(size, ALIGN).ok()?;
        match payload {
            // SAFETY: the caller's promise is the same.
            Some(payload) => unsafe { self.reallocate(payload, layout) },
            None => self.allocate(layout),
        }
    }
}
