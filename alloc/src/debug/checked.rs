//! A heap with the checks built in.

use core::alloc::Layout;
use core::panic::Location;
use core::ptr::NonNull;

use super::{Allocation, Checker, MemoryError};
use crate::{Allocator, Source};

type Site = &'static Location<'static>;

/// A heap whose misuse is an error that names the file and line of the allocation.
pub struct Checked<A, S> {
    checker: Checker<S, Site>,
    heap: A,
}

impl<A: Allocator, S: Source> Checked<A, S> {
    /// Checks the use of `heap`. Each allocation takes 48 bytes more of it, and about 100 of `records`.
    pub const fn new(heap: A, records: S) -> Self {
        Self {
            checker: Checker::new(records),
            heap,
        }
    }

    /// As [`Checker::allocate`].
    #[track_caller]
    pub fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the heap is always this one.
        unsafe {
            self.checker
                .allocate(&mut self.heap, layout, Location::caller())
        }
    }

    /// As [`Checker::free`]. Any pointer may be passed.
    ///
    /// # Safety
    ///
    /// If `payload` is a live allocation, nothing may still refer to it.
    #[track_caller]
    pub unsafe fn free(&mut self, payload: NonNull<u8>) -> Result<(), MemoryError<Site>> {
        // SAFETY: the heap is always this one.
        unsafe {
            self.checker
                .free(&mut self.heap, payload, Location::caller())
        }
    }

    /// As [`Checker::reallocate`]. Any pointer may be passed.
    ///
    /// # Safety
    ///
    /// If `payload` is a live allocation, nothing may still refer to it.
    #[track_caller]
    pub unsafe fn reallocate(
        &mut self,
        payload: NonNull<u8>,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, MemoryError<Site>> {
        // SAFETY: the heap is always this one.
        unsafe {
            self.checker
                .reallocate(&mut self.heap, payload, layout, Location::caller())
        }
    }

    /// As [`Checker::check`].
    pub fn check(&self) -> Result<(), MemoryError<Site>> {
        self.checker.check()
    }

    /// The allocations that have not been freed: at the end of a run, the leaks.
    pub fn live(&self) -> impl Iterator<Item = Allocation<Site>> {
        self.checker.live()
    }
}
