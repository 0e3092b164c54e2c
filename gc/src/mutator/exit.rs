//! The end of a thread.

use std::ffi::c_void;

use super::cache::Cache;
use super::destructors;
use crate::os::arch;
use crate::{collector, runtime};

/// Each round of destructors may let go of more objects.
const ROUNDS: usize = 4;

/// Drops the thread's dead objects, which nobody else may do, and gives up its cache.
pub(super) extern "C" fn leave(_: *mut c_void) {
    let Some(cache) = Cache::attached() else {
        return;
    };
    let runtime = runtime::get();
    destructors::run_all(runtime, cache);
    for _ in 0..ROUNDS {
        if cache.undropped.get() == 0 {
            break;
        }
        arch::scrub_stack();
        collector::collect(runtime);
        if destructors::run_all(runtime, cache) == 0 {
            break;
        }
    }
    // With objects left, a collection must not be listing them as due while the cache changes hands.
    let _no_collection = loop {
        let turn = (cache.undropped.get() > 0).then(|| runtime.collector.join());
        if cache.due.is_empty() {
            break turn;
        }
        drop(turn);
        if destructors::run_all(runtime, cache) == 0 {
            // A guard was leaked, so they can never run.
            cache.due.forget();
        }
    };
    cache.empty_magazines(&runtime.heap);
    cache.detach();
}
