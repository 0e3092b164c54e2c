//! Running the destructors of dead objects.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::time::Instant;

use super::cache::Cache;
use super::header::Header;
use super::safepoint::Permit;
use crate::os::memory::addresses_of;
use crate::runtime::Runtime;
use crate::settings;

/// Dead objects, linked through their headers, so that listing them needs no memory.
#[derive(Default)]
pub struct DueList {
    first: AtomicUsize,
    /// The objects that the current collection has found dead. They join the list when it ends,
    /// because none may be dropped before all are flagged.
    first_dying: AtomicUsize,
    last_dying: AtomicUsize,
}

impl DueList {
    /// Whether nothing is due.
    pub fn is_empty(&self) -> bool {
        self.first.load(Relaxed) == 0
    }

    /// The word from which all that is due can be reached. It is a root.
    pub fn root(&self) -> Range<usize> {
        addresses_of(std::slice::from_ref(&self.first))
    }

    /// The address from which all the dying can be reached, or 0.
    pub fn first_dying(&self) -> usize {
        self.first_dying.load(Relaxed)
    }

    /// Adds an object to the dying.
    ///
    /// # Safety
    /// The caller is the collector, and has just flagged the droppable cell at `start` dead.
    #[inline]
    pub unsafe fn add_dying(&self, start: usize) {
        // SAFETY: both are droppable cells.
        unsafe {
            Header::of(start).link.store(0, Relaxed);
            match self.last_dying.load(Relaxed) {
                0 => self.first_dying.store(start, Relaxed),
                last => Header::of(last).link.store(start, Relaxed),
            }
        }
        self.last_dying.store(start, Relaxed);
    }

    /// Makes the dying due, and returns whether there were any.
    pub fn release_dying(&self) -> bool {
        let (first, last) = (
            self.first_dying.swap(0, Relaxed),
            self.last_dying.swap(0, Relaxed),
        );
        if first != 0 {
            self.first.update(SeqCst, SeqCst, |due| {
                // SAFETY: the dying are marked, so they have not been swept.
                unsafe { Header::of(last) }.link.store(due, Relaxed);
                first
            });
        }
        first != 0
    }

    /// Takes the next due object. One thread at a time may call this.
    fn pop(&self) -> Option<usize> {
        // SAFETY: objects on the list are roots.
        let next = |first| (first != 0).then(|| unsafe { Header::of(first) }.link.load(Relaxed));
        self.first.try_update(Acquire, Acquire, next).ok()
    }

    pub(super) fn forget(&self) {
        self.first.store(0, Relaxed);
    }
}

/// Runs every destructor that this thread may run, and returns how many there were.
pub fn run_all(runtime: &Runtime, cache: &Cache) -> usize {
    run_until(runtime, cache, |_| false)
}

/// Runs destructors for a moment. It always runs more than the thread has made objects for since
/// the last time, so however slow they are, they do not pile up.
pub(super) fn run_slice(runtime: &Runtime, cache: &Cache) {
    /// Reading the clock takes as long as a simple destructor.
    const BETWEEN_CLOCKS: usize = 8;
    let at_least = 2 * cache.new_droppables.take();
    let (slice, mut start) = (settings::slice(), None);
    run_until(runtime, cache, |count| {
        count >= at_least
            && count % BETWEEN_CLOCKS == 1
            && slice.is_some_and(|slice| start.get_or_insert_with(Instant::now).elapsed() > slice)
    });
}

fn run_until(runtime: &Runtime, cache: &Cache, mut is_enough: impl FnMut(usize) -> bool) -> usize {
    let Some(permit) = Permit::new() else {
        return 0;
    };
    let own = || {
        cache
            .due
            .pop()
            .inspect(|_| cache.undropped.set(cache.undropped.get() - 1))
    };
    let shared = || {
        let _one_at_a_time =
            (!runtime.shared_due.is_empty()).then(|| runtime.shared_due_lock.lock())?;
        runtime.shared_due.pop()
    };
    let mut count = 0;
    while let Some(start) = own().or_else(shared) {
        // From here the object is kept by `start`, which is used to the end.
        let size = runtime
            .heap
            .block_at(start)
            .expect("a due object is in the heap")
            .cell_size;
        // SAFETY: it was on a due list, and has left it, so it is dropped only here.
        unsafe {
            let destructor = Header::of(start).disarm();
            permit.run(|| destructor(start..start + size));
            Header::wipe(start..start + size);
        }
        count += 1;
        if is_enough(count) {
            break;
        }
    }
    count
}
