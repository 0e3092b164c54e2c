//! Running the destructors of dead objects.

use std::hint::black_box;
use std::time::Instant;

use super::safepoint::Permit;
use crate::local::{Cache, Caches, Header};
use crate::settings;

/// Runs every destructor that this thread may run, and returns how many there were.
pub fn run_all(caches: &Caches, cache: &Cache) -> usize {
    run_until(caches, cache, |_| false)
}

/// Runs destructors for a moment. It always runs more than the thread has made objects for since
/// the last time, so however slow they are, they do not pile up.
pub(super) fn run_slice(caches: &Caches, cache: &Cache) {
    /// Reading the clock takes as long as a simple destructor.
    const BETWEEN_CLOCKS: usize = 8;
    let at_least = 2 * cache.new_droppables.take();
    let (slice, mut start) = (settings::slice(), None);
    run_until(caches, cache, |count| {
        count >= at_least
            && count % BETWEEN_CLOCKS == 1
            && slice.is_some_and(|slice| start.get_or_insert_with(Instant::now).elapsed() > slice)
    });
}

fn run_until(caches: &Caches, cache: &Cache, mut is_enough: impl FnMut(usize) -> bool) -> usize {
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
            (!caches.shared_due.is_empty()).then(|| caches.shared_due_lock.lock())?;
        caches.shared_due.pop()
    };
    let mut count = 0;
    cache.is_dropping.set(true);
    while let Some(start) = own().or_else(shared) {
        // SAFETY: it was on a due list, and has left it, so it is dropped only here.
        if !permit.run(|| unsafe { Header::of(start).disarm()(start) }) {
            caches.destructor_panics.record();
        }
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
