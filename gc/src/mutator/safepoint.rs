//! Safepoints: the moments, inside a collected allocation, at which a thread does the collector's
//! chores. The global allocator has none, so plain `Box` and `Vec` code never runs a destructor.

use std::cell::Cell;
use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::fence;

use super::{destructors, thread};
use crate::collector::Pacer;
use crate::history::History;
use crate::local::{Cache, Caches, DROPS_ANYWHERE};
use crate::platform::arch;
use crate::platform::thread::lasting_local;
use crate::runtime::{self, Runtime};
use crate::settings;
use crate::stall::{Cause, Stall};

lasting_local! {
    /// How many guards are holding destructors and callbacks off.
    static DEFERRALS: Cell<usize> = const { Cell::new(0) };
}

/// Whether the thread should pass a safepoint.
#[inline]
pub(super) fn is_due(pacer: &Pacer, cache: &Cache) -> bool {
    cache.debt.get() >= pacer.safepoint_interval()
        || cache.attention.load(Relaxed)
        || settings::stress().is_some()
        || !pacer.has_objects()
}

/// Adds to what the thread owes the pacer, and has it pay soon. More than a budget would only mislead
/// the pacer about the size of the next collection.
pub fn charge(pacer: &Pacer, caches: &Caches, bytes: usize) {
    let Some(cache) = thread::attach(caches) else {
        return;
    };
    let room = pacer.budget().saturating_sub(cache.debt.get());
    cache.debt.set(cache.debt.get() + bytes.min(room));
    if cache.debt.get() >= pacer.safepoint_interval() {
        cache.call_to_safepoint();
    }
}

/// Does the chores.
#[inline(always)]
pub(super) fn pass(runtime: &Runtime, cache: &Cache) {
    // The thread may be stopped in there. Addresses that allocating and sweeping have left on the stack would show
    // through the gaps in those frames.
    arch::scrub();
    do_chores(runtime, cache);
}

#[inline(never)]
fn do_chores(runtime: &Runtime, cache: &Cache) {
    let _stall = Stall::joining("safepoint");
    if let Some(every) = settings::stress() {
        cache.stress_count.update(|count| (count + 1) % every);
        if cache.stress_count.get() == 0 {
            runtime.collector.collect_for_stress();
        }
    }
    runtime.collector.keep_pace(cache.debt.take());
    cache.attention.store(false, SeqCst);
    run_callbacks(runtime.history);
    destructors::run_slice(runtime.caches, cache);
}

/// Tells the program of the collections that it has not heard of.
pub fn run_callbacks(history: &History) {
    if let Some(permit) = history.has_news().then(Permit::new).flatten() {
        let _stall = Stall::begin(Cause::Destructors);
        history.report(|callback| _ = permit.run(callback));
    }
}

/// Holds destructors off on this thread until it is dropped. See [`defer_destructors`].
#[derive(Debug)]
#[must_use = "destructors are only held off while the guard exists"]
pub struct DestructorGuard(PhantomData<*const ()>);

/// Keeps this thread from running destructors and [`on_collection`](crate::on_collection)
/// callbacks while the guard exists. Collections go on. With the feature `drop-anywhere`, Besom's own
/// thread takes no more of this thread's objects meanwhile either.
///
/// Making a `Gc` or an `Rc` may run destructors. Take a guard before allocating while you hold a lock,
/// or a `RefCell` borrow, that one of them needs.
///
/// ```
/// # use std::sync::Mutex;
/// # static NAMES: Mutex<Vec<besom::Gc<str>>> = Mutex::new(Vec::new());
/// let _guard = besom::defer_destructors();
/// NAMES.lock().unwrap().push("broom".into());
/// ```
pub fn defer_destructors() -> DestructorGuard {
    defer();
    DestructorGuard(PhantomData)
}

/// Whether the calling thread has a guard or a permit.
pub(super) fn is_deferring() -> bool {
    DEFERRALS.get() > 0
}

fn defer() {
    DEFERRALS.set(DEFERRALS.get() + 1);
    if let Some(cache) = Cache::attached() {
        cache.is_deferring.store(true, Relaxed);
    }
}

/// Undoes [`defer`]. If that was the last, it returns the thread's cache.
fn stop_deferring() -> Option<&'static Cache> {
    DEFERRALS.set(DEFERRALS.get() - 1);
    let cache = Cache::attached().filter(|_| !is_deferring())?;
    cache.is_deferring.store(false, Release);
    if DROPS_ANYWHERE {
        // Either the dropper sees the flag clear, or this sees the values that it would sleep through.
        fence(SeqCst);
        if !cache.due_anywhere.is_empty() {
            runtime::get().caches.dropper.wake();
        }
    }
    Some(cache)
}

impl Drop for DestructorGuard {
    fn drop(&mut self) {
        if let Some(cache) = stop_deferring().filter(|cache| cache.has_due()) {
            cache.call_to_safepoint();
        }
    }
}

/// Holds destructors and callbacks off while a container allocates. Unlike a [`DestructorGuard`], it
/// starves no run when it ends: a loop that only fills containers would never leave the slow path.
#[cfg(feature = "collections")]
pub(super) struct Postponement(PhantomData<*const ()>);

#[cfg(feature = "collections")]
impl Postponement {
    pub fn new() -> Self {
        defer();
        Self(PhantomData)
    }
}

#[cfg(feature = "collections")]
impl Drop for Postponement {
    fn drop(&mut self) {
        let has_chores = |cache: &&Cache| cache.has_due() || runtime::get().history.has_news();
        if let Some(cache) = stop_deferring().filter(has_chores) {
            cache.attention.store(true, Relaxed);
        }
    }
}

/// Leave to run the program's destructors and callbacks. They never nest, so there is one at most.
pub struct Permit(PhantomData<*const ()>);

impl Permit {
    /// A permit, unless a guard or another permit exists on this thread.
    pub fn new() -> Option<Self> {
        (!is_deferring()).then(|| {
            defer();
            Self(PhantomData)
        })
    }

    /// Runs `code`, as [`contain_panic`] does.
    pub fn run(&self, code: impl FnOnce()) -> bool {
        contain_panic(code)
    }
}

/// Runs `code`. If it panics, the panic hook has reported that, and the allocation that happened
/// to run it is not to blame: so the panic ends here. Returns whether there was none.
pub(super) fn contain_panic(code: impl FnOnce()) -> bool {
    let Err(payload) = panic::catch_unwind(AssertUnwindSafe(code)) else {
        return true;
    };
    std::mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(payload))));
    false
}

impl Drop for Permit {
    fn drop(&mut self) {
        stop_deferring();
    }
}
