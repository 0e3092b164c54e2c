//! The start and the end of a thread.

use std::sync::atomic::Ordering::Relaxed;

use super::{destructors, safepoint};
use crate::local::{Cache, Caches};
use crate::platform::{arch, thread};
use crate::policy::Reason;
use crate::runtime::{self, Runtime};

/// Each round of destructors may let go of more objects.
const ROUNDS: usize = 4;

/// The calling thread's cache, which it gets now if it has none. `None` if memory is out.
#[inline]
pub fn attach(caches: &Caches) -> Option<&'static Cache> {
    Cache::attached().or_else(|| {
        let cache = caches.adopt()?;
        cache.is_deferring.store(safepoint::is_deferring(), Relaxed);
        thread::at_exit(leave);
        Some(cache)
    })
}

/// Is dropped before all the thread-locals that the thread set up before it.
struct Early;

thread_local!(static EARLY: Early = const { Early });

impl Drop for Early {
    fn drop(&mut self) {
        let runtime = runtime::get();
        let shared_due = &runtime.caches.shared_due;
        let has_work = |cache: &&Cache| cache.undropped.get() > 0 || !shared_due.is_empty();
        // A thread that ends the process may hold any lock.
        if let Some(cache) = Cache::attached().filter(has_work)
            && !thread::is_in_exit()
        {
            drop_the_dead(runtime, cache);
        }
    }
}

/// Arranges for the thread's dead objects to be dropped at its end, while the thread-locals that it has by
/// now can still be used.
pub(super) fn expect_end() {
    // It fails only if the thread is ending already.
    let _ = thread::preserving_errno(|| EARLY.try_with(|_| {}));
}

/// Drops the thread's dead objects, so that this has happened by the time it is joined.
fn drop_the_dead(runtime: &Runtime, cache: &Cache) {
    let (collector, caches) = (runtime.collector, runtime.caches);
    destructors::run_all(caches, cache);
    // Returns false if the collection could not be had.
    let in_rounds = |collect: &dyn Fn() -> bool| {
        for _ in (0..ROUNDS).take_while(|_| cache.undropped.get() > 0) {
            arch::scrub();
            if !collect() {
                return false;
            }
            if destructors::run_all(caches, cache) == 0 {
                break;
            }
        }
        true
    };
    if !in_rounds(&|| collector.collect_for(Reason::YoungThreadEnd))
        || caches.may_have_old_objects(cache)
    {
        in_rounds(&|| {
            collector.collect_for(Reason::ThreadEnd);
            true
        });
    }
}

/// Drops what the thread's thread-locals have let go of, and gives up its cache.
fn leave() {
    let Some(cache) = Cache::attached() else {
        return;
    };
    let runtime = runtime::get();
    drop_the_dead(runtime, cache);
    let vacate = || {
        (!cache.has_due()).then(|| {
            cache.empty_magazines(runtime.heap);
            cache.detach();
        })
    };
    // With objects left, a collection must not be listing them as due while the cache changes hands.
    let try_vacate = || match cache.undropped.get() {
        0 => vacate(),
        _ => runtime.collector.between_collections(vacate),
    };
    while try_vacate().is_none() {
        if destructors::run_all(runtime.caches, cache) == 0 && safepoint::is_deferring() {
            // A guard was leaked, so they can never run.
            let _dropper_is_out = runtime.caches.due_lock.lock();
            cache.queues().iter().for_each(|queue| queue.forget());
        }
    }
}
