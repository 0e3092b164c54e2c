//! Memory for this library's own tables, straight from the kernel.
//!
//! A stopped thread may hold the lock of `malloc`, and the tables change during stops. Rust's global
//! allocator is either that or the collected heap, where their words would keep objects alive.

use std::alloc::Layout;
use std::ptr::{self, NonNull};

use allocator_api2::alloc::{AllocError, Allocator};

/// An allocator that makes a mapping for each request.
#[derive(Clone, Copy)]
pub struct Pages;

/// A vector that the collector does not scan, and that may grow while the world is stopped.
pub type List<T> = allocator_api2::vec::Vec<T, Pages>;

/// The kernel has refused memory.
#[derive(Debug)]
pub struct NoMemory;

/// Adds `item` to the end of `list`.
pub fn push<T>(list: &mut List<T>, item: T) -> Result<(), NoMemory> {
    // No mapping is smaller than this.
    let least = if list.capacity() == 0 { 4096 } else { 0 };
    list.try_reserve((least / size_of::<T>()).max(1))
        .map_err(|_| NoMemory)?;
    list.push(item);
    Ok(())
}

// SAFETY: each block is a mapping of its own, and no table is aligned to more than a page.
unsafe impl Allocator for Pages {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: the kernel chooses the place, so nothing is overwritten.
        let start = unsafe { libc::mmap(ptr::null_mut(), layout.size(), access, flags, -1, 0) };
        NonNull::new(start.cast())
            .filter(|_| start != libc::MAP_FAILED)
            .map(|start| NonNull::slice_from_raw_parts(start, layout.size()))
            .ok_or(AllocError)
    }

    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: `allocate` made this mapping, and the caller gives it up.
        unsafe { libc::munmap(start.as_ptr().cast(), layout.size()) };
    }
}
