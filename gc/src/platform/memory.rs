//! Address space and pages.

use std::ffi::{c_int, c_void};
use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

use memmap2::{MmapMut, MmapOptions};

pub use super::reservation::Reservation;
use super::{page, pages};

/// Bytes in the smallest page, and in the unit that tables and scans count in. See [`page`] for the real one.
pub const PAGE: usize = 4096;
/// Bytes in the huge pages that are asked for.
pub const HUGE_PAGE: usize = 2 << 20;

/// A type that is valid when all its bytes are zero.
///
/// # Safety
/// As stated.
pub unsafe trait Zeroed {}
// SAFETY: integers.
unsafe impl Zeroed for AtomicU8 {}
// SAFETY: as above.
unsafe impl Zeroed for u32 {}
// SAFETY: as above.
unsafe impl Zeroed for AtomicU32 {}
// SAFETY: as above.
unsafe impl Zeroed for AtomicU64 {}
// SAFETY: as above.
unsafe impl Zeroed for AtomicUsize {}
// SAFETY: as above.
unsafe impl<const N: usize> Zeroed for [usize; N] {}
// SAFETY: it may hold any bytes.
unsafe impl<T> Zeroed for MaybeUninit<T> {}

/// The pointer for an address in memory that the collector has mapped.
#[inline(always)]
pub fn at<T>(address: usize) -> *mut T {
    std::ptr::with_exposed_provenance_mut(address)
}

/// Fills `range` with zeros.
///
/// # Safety
/// It is the caller's to write.
#[inline(always)]
pub unsafe fn zero(range: Range<usize>) {
    unsafe extern "C" {
        fn memset(start: *mut c_void, byte: c_int, len: usize) -> *mut c_void;
    }
    let bytes = range.end.saturating_sub(range.start);
    // SAFETY: by the caller's promise. Unoptimised, `write_bytes` would be slowed by its checks.
    unsafe { memset(at(range.start), 0, bytes) };
}

/// The addresses that both ranges hold, which may be none.
#[inline]
pub fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// The addresses that a table occupies.
pub fn addresses_of<T>(table: &[T]) -> Range<usize> {
    table.as_ptr().addr()..table.as_ptr().addr() + size_of_val(table)
}

/// At least `bytes` of zeros, which take no memory until they are written. No root scan looks at them.
pub fn map(bytes: usize) -> io::Result<MmapMut> {
    MmapOptions::new()
        .len(bytes.max(PAGE))
        .no_reserve_swap()
        .map_anon()
}

/// Gives the whole pages in `range` back to the OS. If it returns true they now read as zero;
/// it fails on locked memory.
///
/// # Safety
/// The range is part of a [`Reservation`], and nothing needs its contents.
pub unsafe fn release(range: Range<usize>) -> bool {
    let whole = page::within(&range);
    // SAFETY: the caller's promise is the same.
    whole.is_empty() || unsafe { pages::discard(whole) }
}
