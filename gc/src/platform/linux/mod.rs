//! Linux. A signal stops each thread, `/proc` lists the threads and the mappings, and `userfaultfd` tracks
//! writes. What differs between C libraries is in a folder for each.

#[cfg_attr(target_env = "gnu", path = "glibc/mod.rs")]
#[cfg_attr(target_env = "musl", path = "musl/mod.rs")]
mod c_library;

mod descriptor;
mod fd;
#[cfg(has_libgc)]
pub mod for_libgc;
pub mod futex;
pub mod limits;
mod local_place;
mod mappings;
mod modules;
pub mod output;
mod pagemap;
pub mod pages;
mod peek;
pub mod process;
mod signal;
mod stacks;
pub mod stop;
mod tasks;
pub mod thread;
mod tracker;
pub mod wait;

pub use c_library::Modules;
pub use descriptor::Descriptor;
pub use local_place::LocalPlace;
pub use modules::Module;
pub use peek::readable_parts;
pub use stacks::MemoryMap;
pub use tracker::Tracker;

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use memmap2::{MmapMut, RemapOptions};

use super::memory::{PAGE, at};
use super::roots::{Ranges, UnknownStack};
use super::tracking::Fallback;
use super::{Extra, critical, page};

/// Learns what cannot be asked later: in a signal handler, in a stop, or in a forked child whose parent
/// held one of the loader's locks. The first time, it takes those locks. That is when the program or
/// library is loaded, unless an earlier constructor collects.
pub extern "C" fn prepare() {
    // The models compile this file too, with atomics that do not work before `main`.
    #[cfg(has_collector)]
    #[used]
    #[unsafe(link_section = ".init_array")]
    static AT_LOAD: extern "C" fn() = prepare;
    static IS_PREPARED: AtomicBool = AtomicBool::new(false);
    // Not a `Once`: a library's constructor holds the loader's lock, and might wait for that.
    if !IS_PREPARED.load(Ordering::Acquire) {
        thread::preserving_errno(|| {
            c_library::prepare();
            modules::prepare();
            critical::prepare();
            wait::epoll::prepare();
            wait::signal_stack::provide_for_main_thread();
            limits::note_processors();
        });
        IS_PREPARED.store(true, Ordering::Release);
    }
}

/// The code of the calling thread's last failed system call.
fn errno() -> i32 {
    io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

/// The `result` of a system call that has just been made. The error is an `errno`.
fn checked(result: i64) -> Result<usize, i32> {
    usize::try_from(result).map_err(|_| errno())
}

/// Linux has every optional part.
pub struct System;

impl Extra for System {
    fn track_writes(&self, heap: Range<usize>) -> Result<Tracker, Fallback> {
        Tracker::open(heap)
    }

    fn parks_threads(&self) -> bool {
        true
    }

    fn for_each_touched(&self, block: Range<usize>, visit: &mut dyn FnMut(Range<usize>)) {
        pagemap::for_each_touched_in_heap(block, visit);
    }

    fn prefer_huge_pages(&self, range: Range<usize>, is_preferred: bool) {
        // Where pages are larger, huge ones take 32 or 512 MiB.
        match is_preferred && page::size() == PAGE {
            true => pages::advise(range, libc::MADV_HUGEPAGE),
            false => pages::advise(range, libc::MADV_NOHUGEPAGE),
        };
    }

    fn never_preempt(&self) {
        use libc::{SYS_sched_getscheduler, SYS_sched_setscheduler, syscall};
        let no_priority = 0i32;
        // SAFETY: the parameter outlives the call. The thread's share of the time stays the same.
        unsafe {
            if !limits::is_filtered()
                && syscall(SYS_sched_getscheduler, 0) == i64::from(libc::SCHED_OTHER)
            {
                syscall(
                    SYS_sched_setscheduler,
                    0,
                    libc::SCHED_BATCH,
                    &raw const no_priority,
                );
            }
        }
    }

    fn lengthen(&self, last_page: Range<usize>, bytes: usize) -> bool {
        let (start, len) = (at(last_page.start), last_page.len());
        // SAFETY: the page is ours and closed. The call fails if anything lies in the way. Unlike
        // a new mapping, the new pages keep this one's advice and write tracking.
        unsafe { libc::mremap(start, len, len + bytes, 0) != libc::MAP_FAILED }
    }

    fn grow(&self, mapping: &mut MmapMut, bytes: usize) -> io::Result<()> {
        // SAFETY: the mapping is anonymous, so there is no file to run past the end of.
        unsafe { mapping.remap(bytes, RemapOptions::new().may_move(true)) }
    }

    fn find_stacks(
        &self,
        map: &mut MemoryMap,
        known: &Ranges,
        found: &mut Ranges,
        has_unguarded: bool,
    ) -> Result<(), UnknownStack> {
        map.find_stacks(known, found, has_unguarded)
    }

    fn is_readable(&self, range: &Range<usize>) -> bool {
        peek::is_readable(range)
    }

    unsafe fn copy(&self, start: usize, words: &mut [usize]) {
        // SAFETY: the heap is always mapped.
        unsafe { peek::copy(start, words) }
    }
}
