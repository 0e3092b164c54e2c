//! Running the destructors of dead objects.

use std::hint::black_box;
use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicUsize, compiler_fence};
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
    /// The first of those that the collector has released, and the first of those that a thread has
    /// taken over from there, which it can pop with no atomic instruction.
    heads: [AtomicUsize; 2],
    /// The objects that the current collection has found dead. They join the list when it ends,
    /// because none may be dropped before all are flagged.
    first_dying: AtomicUsize,
    last_dying: AtomicUsize,
}

impl DueList {
    const RELEASED: usize = 0;
    const TAKEN: usize = 1;

    /// Whether nothing is due.
    pub fn is_empty(&self) -> bool {
        self.heads.iter().all(|head| head.load(Acquire) == 0)
    }

    /// The words from which all that is due can be reached. They are roots.
    pub fn root(&self) -> Range<usize> {
        addresses_of(&self.heads)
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
            self.heads[Self::RELEASED].update(SeqCst, SeqCst, |due| {
                // SAFETY: the dying are marked, so they have not been swept.
                unsafe { Header::of(last) }.link.store(due, Relaxed);
                first
            });
        }
        first != 0
    }

    /// Takes the next due object. One thread at a time may call this.
    #[inline(always)]
    fn pop(&self) -> Option<usize> {
        let (released, taken) = (&self.heads[Self::RELEASED], &self.heads[Self::TAKEN]);
        // The list is always on one head at least, or another thread could find it empty.
        let take_over = |first| {
            taken.store(first, Relaxed);
            (first != 0).then_some(0)
        };
        let first = match taken.load(Relaxed) {
            0 => released.try_update(AcqRel, Acquire, take_over).ok()?,
            first => first,
        };
        // SAFETY: objects on the list are roots.
        taken.store(unsafe { Header::of(first) }.link.load(Relaxed), Relaxed);
        // The rest of the list has to be a root again before this link is cleared.
        compiler_fence(SeqCst);
        Some(first)
    }

    pub(super) fn forget(&self) {
        self.heads.iter().for_each(|head| head.store(0, Relaxed));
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
    cache.is_dropping.set(true);
    while let Some(start) = own().or_else(shared) {
        // SAFETY: it was on a due list, and has left it, so it is dropped only here.
        permit.run(|| unsafe { Header::of(start).disarm()(start) });
        // Nothing else keeps the object while it is being dropped.
        black_box(start);
        count += 1;
        if is_enough(count) {
            break;
        }
    }
    cache.is_dropping.set(false);
    count
}
