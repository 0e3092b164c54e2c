//! Allocating collected memory.

use std::alloc::Layout;
use std::any::type_name;
use std::num::NonZeroUsize;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;

use super::{destructors, dropper, naming, safepoint, thread};
use crate::collector::Collector;
use crate::debug::names::{self, Place};
use crate::heap::{Class, Heap, Kind};
use crate::local::{Cache, DROPS_ANYWHERE, MAX_RUN};
use crate::runtime::{self, Runtime};
use crate::settings;
use crate::stall::{self, Stall};

/// Allocates an object, zeroed unless it is atomic. Returns `None` if memory is out.
#[inline(always)]
pub fn allocate(kind: Kind, layout: Layout) -> Option<NonZeroUsize> {
    allocate_named(kind, layout, None, || "")
}

/// As [`allocate`], for a `T` that the caller makes.
#[inline(always)]
#[track_caller]
pub fn allocate_as<T: ?Sized>(kind: Kind, layout: Layout) -> Option<NonZeroUsize> {
    allocate_named(kind, layout, Some(Location::caller()), type_name::<T>)
}

/// As [`allocate`], with what a snapshot is to say of the object. Only the slow path looks at that.
#[inline(always)]
pub fn allocate_named<N: AsRef<str>>(
    kind: Kind,
    layout: Layout,
    place: Place,
    name: impl FnOnce() -> N,
) -> Option<NonZeroUsize> {
    take_from_run(kind, layout).or_else(|| allocate_and_name(kind, layout, place, name))
}

/// As [`allocate_as`], for the buffer of a container `C`. It runs no destructor and no callback.
#[cfg(feature = "collections")]
#[inline(always)]
#[track_caller]
pub fn allocate_buffer<C>(kind: Kind, layout: Layout) -> Option<NonZeroUsize> {
    let place = Some(Location::caller());
    take_from_run(kind, layout).or_else(|| {
        let _guard = safepoint::Postponement::new();
        allocate_and_name(kind, layout, place, type_name::<C>)
    })
}

/// The fast path.
#[inline(always)]
fn take_from_run(kind: Kind, layout: Layout) -> Option<NonZeroUsize> {
    let class = Class::of(layout)?;
    let cell = Cache::current().run(kind, class).take(class.size())?;
    // SAFETY: a run with room is in the heap, which is not at address 0.
    Some(unsafe { NonZeroUsize::new_unchecked(cell) })
}

#[cold]
#[inline(never)]
fn allocate_and_name<N: AsRef<str>>(
    kind: Kind,
    layout: Layout,
    place: Place,
    name: impl FnOnce() -> N,
) -> Option<NonZeroUsize> {
    let object = allocate_slowly(kind, layout);
    if names::is_on() {
        naming::note(object, name().as_ref(), place);
    }
    object
}

#[cold]
#[inline(never)]
fn allocate_slowly(kind: Kind, layout: Layout) -> Option<NonZeroUsize> {
    let runtime = runtime::get();
    let (heap, caches, collector) = (runtime.heap, runtime.caches, runtime.collector);
    let cache = thread::attach(caches)?;
    if kind == Kind::Droppable {
        thread::expect_end();
        if DROPS_ANYWHERE {
            dropper::employ(caches);
        }
    }
    if safepoint::is_due(&collector.pacer, cache) {
        safepoint::pass(runtime, cache);
    }
    let attempt = || take(heap, collector, cache, kind, layout);
    let fits = || layout.size() <= heap.limit();
    let retry = || {
        heap.finish_sweep();
        attempt()
    };
    let object = attempt().or_else(|| fits().then(|| make_room(runtime, cache, retry))?);
    collector.keep_watch();
    NonZeroUsize::new(object?)
}

/// Not inlined: the addresses that it handles must not stay in a frame that passes safepoints.
#[inline(never)]
fn take(
    heap: &Heap,
    collector: &Collector,
    cache: &Cache,
    kind: Kind,
    layout: Layout,
) -> Option<usize> {
    let charge = |bytes: usize| {
        cache.debt.set(cache.debt.get() + bytes);
        let before = cache.allocated.load(Relaxed);
        cache.allocated.store(before + bytes as u64, Relaxed);
        before as usize..before as usize + bytes
    };
    let Some(class) = Class::of(layout) else {
        let fresh = stall::lock(&heap.space).allocate_large(kind, layout, heap.limit())?;
        if kind != Kind::Atomic {
            fresh.zero();
        }
        (collector.samples).note(charge(fresh.span.len()), |_| fresh.span.start);
        return Some(fresh.span.start);
    };
    let run = cache.run_to_fill(kind, class);
    let reopen = settings::stress().is_none() && !names::is_on();
    run.take_slowly(class.size(), reopen).or_else(|| {
        let longest = collector.pacer.safepoint_interval().min(MAX_RUN);
        let entering = |slab| collector.remembered.expect_writes(slab);
        let bytes = run.refill(heap, kind, class, longest, heap.limit(), entering)?;
        (collector.samples).note(charge(bytes), |offset| run.address_at(offset));
        run.take_slowly(class.size(), reopen)
    })
}

/// Does all that can free memory, and tries again after each step.
#[cold]
fn make_room(runtime: &Runtime, cache: &Cache, retry: impl Fn() -> Option<usize>) -> Option<usize> {
    /// An object with a destructor takes two collections to go, even if it is never dropped, and may
    /// hold the last of another.
    const COLLECTIONS: usize = 3;
    let _stall = Stall::joining("out of room");
    runtime.collector.wait_for_cycle();
    for _ in 0..COLLECTIONS {
        destructors::run_all_and_wait(runtime.caches, cache);
        if let Some(object) = retry() {
            return Some(object);
        }
        runtime.collector.collect_in_need();
    }
    destructors::run_all_and_wait(runtime.caches, cache);
    retry()
}
