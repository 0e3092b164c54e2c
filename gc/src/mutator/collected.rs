//! Allocating collected memory.

use std::alloc::Layout;
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::cache::Cache;
use super::run::MAX_RUN;
use super::{destructors, safepoint};
use crate::heap::{Class, Kind};
use crate::runtime::{self, Runtime};
use crate::{collector, settings};

/// Allocates an object, zeroed unless it is atomic. Returns `None` if memory is out.
#[inline(always)]
pub fn allocate(kind: Kind, layout: Layout) -> Option<NonZeroUsize> {
    if let Some(class) = Class::of(layout)
        && let Some(cell) = Cache::current().run(kind, class).take(class.size())
    {
        // SAFETY: a run with room is in the heap, which is not at address 0.
        return Some(unsafe { NonZeroUsize::new_unchecked(cell) });
    }
    allocate_slowly(kind, layout)
}

#[cold]
#[inline(never)]
fn allocate_slowly(kind: Kind, layout: Layout) -> Option<NonZeroUsize> {
    let runtime = runtime::get();
    let cache = runtime.caches.attach()?;
    safepoint::poll(runtime, cache);
    let object =
        take(runtime, cache, kind, layout).or_else(|| make_room(runtime, cache, kind, layout));
    NonZeroUsize::new(object?)
}

fn take(runtime: &Runtime, cache: &Cache, kind: Kind, layout: Layout) -> Option<usize> {
    let charge = |bytes: usize| {
        cache.debt.set(cache.debt.get() + bytes);
        cache
            .allocated
            .store(cache.allocated.load(Relaxed) + bytes as u64, Relaxed);
    };
    let Some(class) = Class::of(layout) else {
        let fresh = runtime
            .heap
            .space
            .lock()
            .allocate_large(kind, layout, runtime.limit())?;
        if kind != Kind::Atomic {
            fresh.zero();
        }
        charge(fresh.span.len());
        return Some(fresh.span.start);
    };
    let (run, reopen) = (cache.run(kind, class), settings::stress().is_none());
    run.take_slowly(class.size(), reopen).or_else(|| {
        charge(run.refill(
            &runtime.heap,
            kind,
            class,
            safepoint::interval(runtime).min(MAX_RUN),
            runtime.limit(),
        )?);
        run.take_slowly(class.size(), reopen)
    })
}

/// Does all that can free memory, and tries again after each step.
#[cold]
fn make_room(
    runtime: &'static Runtime,
    cache: &Cache,
    kind: Kind,
    layout: Layout,
) -> Option<usize> {
    /// An object with a destructor takes two collections to go, even if it is never dropped, and may
    /// hold the last of another.
    const COLLECTIONS: usize = 3;
    let retry = || {
        runtime.heap.finish_sweep();
        take(runtime, cache, kind, layout)
    };
    if layout.size() > runtime.limit() {
        return None;
    }
    collector::wait_for_cycle(runtime);
    for _ in 0..COLLECTIONS {
        destructors::run_all(runtime, cache);
        if let Some(object) = retry() {
            return Some(object);
        }
        collector::collect(runtime);
    }
    destructors::run_all(runtime, cache);
    retry()
}
