//! The start and the end of a thread.

use std::ffi::c_void;

use super::destructors;
use crate::local::{Cache, Caches};
use crate::os::{arch, thread};
use crate::runtime::{self, Runtime};

/// Each round of destructors may let go of more objects.
const ROUNDS: usize = 4;

/// The calling thread's cache, which it gets now if it has none. `None` if memory is out.
#[inline]
pub fn attach(caches: &Caches) -> Option<&'static Cache> {
    Cache::attached().or_else(|| caches.adopt().inspect(|_| thread::at_exit(leave)))
}

/// Drops the thread's dead objects, which nobody else may do, and gives up its cache.
extern "C" fn leave(_: *mut c_void) {
    let Some(cache) = Cache::attached() else {
        return;
    };
    let Runtime {
        heap,
        caches,
        collector,
        ..
    } = *runtime::get();
    destructors::run_all(caches, cache);
    for _ in 0..ROUNDS {
        if cache.undropped.get() == 0 {
            break;
        }
        arch::scrub_stack();
        collector.collect();
        if destructors::run_all(caches, cache) == 0 {
            break;
        }
    }
    let vacate = || {
        cache.due.is_empty().then(|| {
            cache.empty_magazines(heap);
            cache.detach();
        })
    };
    // With objects left, a collection must not be listing them as due while the cache changes hands.
    let try_vacate = || match cache.undropped.get() {
        0 => vacate(),
        _ => collector.between_collections(vacate),
    };
    while try_vacate().is_none() {
        if destructors::run_all(caches, cache) == 0 {
            // A guard was leaked, so they can never run.
            cache.due.forget();
        }
    }
}
