//! The allocators under test, behind one interface.

use std::alloc::{GlobalAlloc, Layout};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::ptr::{self, NonNull};

use besom_alloc::{Allocator, Corruption, Global, Usage};
use libmimalloc_sys::{mi_free, mi_malloc, mi_realloc};

/// `malloc`, `realloc` and `free`, with null for failure. No size is zero. Sizes are passed back
/// for the allocators whose interface takes them.
pub trait Subject {
    fn allocate(&mut self, size: usize) -> *mut u8;

    /// # Safety
    ///
    /// `payload` must be a live allocation of `old_size` bytes.
    unsafe fn reallocate(&mut self, payload: *mut u8, old_size: usize, size: usize) -> *mut u8;

    /// # Safety
    ///
    /// `payload` must be a live allocation of `size` bytes.
    unsafe fn free(&mut self, payload: *mut u8, size: usize);

    /// Is called before the timed passes.
    fn start_timing(&mut self) {}

    /// Is called before the pass that measures memory.
    fn start_measuring(&mut self) {}

    /// Is called in that pass after each allocation, once its `size` bytes have been written.
    fn sample(&mut self, _size: usize) {}

    /// The most memory that the heap has had, with its metadata.
    fn peak_footprint(&mut self) -> usize;

    fn usage(&self) -> Option<Usage> {
        None
    }

    fn check(&self) -> Result<(), Corruption> {
        Ok(())
    }
}

impl<A: Allocator> Subject for A {
    #[inline]
    fn allocate(&mut self, size: usize) -> *mut u8 {
        self.malloc(size).map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    #[inline]
    unsafe fn reallocate(&mut self, payload: *mut u8, _: usize, size: usize) -> *mut u8 {
        // SAFETY: the allocation is live.
        unsafe { self.realloc(NonNull::new(payload), size) }
            .map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    #[inline]
    unsafe fn free(&mut self, payload: *mut u8, _: usize) {
        // SAFETY: the allocation is live, and so not null.
        unsafe { Allocator::free(self, NonNull::new_unchecked(payload)) }
    }

    fn peak_footprint(&mut self) -> usize {
        self.footprint()
    }

    fn usage(&self) -> Option<Usage> {
        Some(Allocator::usage(self))
    }

    fn check(&self) -> Result<(), Corruption> {
        Allocator::check(self)
    }
}

/// Besom's thread-safe global allocator.
pub struct BesomGlobal;

#[inline]
fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, 16).expect("a trace's sizes fit in memory")
}

impl Subject for BesomGlobal {
    #[inline]
    fn allocate(&mut self, size: usize) -> *mut u8 {
        // SAFETY: the size is not zero.
        unsafe { Global.alloc(layout(size)) }
    }

    #[inline]
    unsafe fn reallocate(&mut self, payload: *mut u8, old_size: usize, size: usize) -> *mut u8 {
        // SAFETY: the allocation is live, with this layout.
        unsafe { Global.realloc(payload, layout(old_size), size) }
    }

    #[inline]
    unsafe fn free(&mut self, payload: *mut u8, size: usize) {
        // SAFETY: the allocation is live, with this layout.
        unsafe { Global.dealloc(payload, layout(size)) }
    }

    fn peak_footprint(&mut self) -> usize {
        Global.usage().footprint
    }

    fn check(&self) -> Result<(), Corruption> {
        Global.check()
    }
}

/// Implements the three calls with C functions that have `malloc`'s signatures.
macro_rules! c_calls {
    ($malloc:path, $realloc:path, $free:path) => {
        #[inline]
        fn allocate(&mut self, size: usize) -> *mut u8 {
            // SAFETY: any size may be asked for.
            unsafe { $malloc(size) }.cast()
        }

        #[inline]
        unsafe fn reallocate(&mut self, payload: *mut u8, _: usize, size: usize) -> *mut u8 {
            // SAFETY: the allocation is live.
            unsafe { $realloc(payload.cast(), size) }.cast()
        }

        #[inline]
        unsafe fn free(&mut self, payload: *mut u8, _: usize) {
            // SAFETY: the allocation is live.
            unsafe { $free(payload.cast()) }
        }
    };
}

/// glibc's `malloc`. Its footprint is its arena and its mapped chunks, less what the process had in
/// use before the replay.
#[derive(Default)]
pub struct Glibc {
    in_use_before: usize,
    last_break: usize,
    peak: usize,
}

impl Glibc {
    fn read_footprint(&mut self) {
        // SAFETY: it takes no argument.
        let info = unsafe { libc::mallinfo2() };
        self.peak = self
            .peak
            .max((info.arena + info.hblkhd).saturating_sub(self.in_use_before));
    }
}

impl Subject for Glibc {
    c_calls!(libc::malloc, libc::realloc, libc::free);

    /// Besom keeps its pages from pass to pass. By default glibc would return them, and be charged
    /// for faulting them in again.
    fn start_timing(&mut self) {
        // SAFETY: `mallopt` takes no pointer.
        unsafe {
            libc::mallopt(libc::M_TRIM_THRESHOLD, libc::c_int::MAX);
            libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        }
    }

    fn start_measuring(&mut self) {
        // SAFETY: neither takes a pointer.
        let info = unsafe {
            libc::malloc_trim(0);
            libc::mallinfo2()
        };
        self.in_use_before = info.uordblks + info.hblkhd;
    }

    /// `mallinfo2` walks the free lists, so it is called only when the heap may have grown: when
    /// the break has moved, or the request was large enough to be mapped.
    fn sample(&mut self, size: usize) {
        // SAFETY: an increment of zero only reads the break.
        let now = unsafe { libc::sbrk(0) }.addr();
        if std::mem::replace(&mut self.last_break, now) != now || size >= 127 << 10 {
            self.read_footprint();
        }
    }

    fn peak_footprint(&mut self) -> usize {
        self.read_footprint();
        self.peak
    }
}

/// mimalloc. It commits far more than it touches, so its footprint is the growth of the process's
/// resident memory, with huge pages off.
#[derive(Default)]
pub struct Mimalloc {
    statm: Option<File>,
    resident_before: usize,
    unsampled_bytes: usize,
    peak: usize,
}

impl Mimalloc {
    /// The resident bytes that no file backs.
    fn resident(&self) -> Option<usize> {
        let mut buffer = [0; 128];
        let len = self.statm.as_ref()?.read_at(&mut buffer, 0).ok()?;
        let mut pages = str::from_utf8(&buffer[..len])
            .ok()?
            .split(' ')
            .skip(1)
            .map(str::parse::<usize>);
        Some((pages.next()?.ok()? - pages.next()?.ok()?) * page_size())
    }
}

impl Subject for Mimalloc {
    c_calls!(mi_malloc, mi_realloc, mi_free);

    fn start_measuring(&mut self) {
        // SAFETY: this option takes integers only.
        unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, 1usize, 0usize, 0usize, 0usize) };
        self.statm = File::open("/proc/self/statm").ok();
        self.resident_before = self.resident().unwrap_or(0);
    }

    fn sample(&mut self, size: usize) {
        self.unsampled_bytes += size;
        if self.unsampled_bytes >= 16 << 10 {
            self.peak_footprint();
        }
    }

    fn peak_footprint(&mut self) -> usize {
        self.unsampled_bytes = 0;
        self.peak = self.peak.max(
            self.resident()
                .unwrap_or(0)
                .saturating_sub(self.resident_before),
        );
        self.peak
    }
}

fn page_size() -> usize {
    // SAFETY: `sysconf` takes no pointer.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The machine's memory, in bytes.
pub fn physical_memory() -> usize {
    // SAFETY: `sysconf` takes no pointer.
    unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) as usize * page_size() }
}
