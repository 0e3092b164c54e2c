//! The dropper: the thread that drops `Send` values whose makers have ended, or leave them waiting.
//!
//! Destructors are the program's code, so to the collector this is one more thread of the program's: it
//! is stopped and scanned like the rest. `local/dropper.rs` has how others start it and wait for it.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use super::safepoint::Permit;
use super::{destructors, thread};
use crate::local::{Cache, Caches, DROPS_ANYWHERE};
use crate::platform::thread::lasting_local;
use crate::platform::{arch, futex, process};
use crate::{runtime, stall};

/// The time between two looks for makers that leave their dead values waiting. A busy maker drops its own,
/// which keeps it from making garbage faster than that is dropped.
const GRACE: Duration = Duration::from_millis(10);
/// After this many looks, a maker has had all of that time.
const OVERDUE: u8 = 2;
/// How many values are taken from one queue before the next has a turn.
const BATCH: usize = 256;

lasting_local!(static IS_DROPPER: Cell<bool> = const { Cell::new(false) });

/// Makes it possible to start the thread. Call this before making a value that may be left to it.
#[inline]
pub fn employ(caches: &Caches) {
    caches.dropper.employ(serve);
}

fn serve() {
    let caches = runtime::get().caches;
    IS_DROPPER.set(true);
    stall::exempt_thread();
    process::at_exit(stop_for_exit);
    let own = loop {
        match thread::attach(caches) {
            Some(cache) => break cache,
            None => futex::nap(GRACE),
        }
    };
    // It does nothing but run destructors, so it keeps the permit, and no callback ever runs here.
    let permit = Permit::new().expect("a new thread has no guard");
    own.is_dropping.set(true);
    let mut next_look = Instant::now();
    while caches.dropper.is_open() {
        let call = caches.dropper.take_call();
        if call.is_hurried {
            waiting(caches).for_each(|maker| maker.looks.store(OVERDUE, Relaxed));
        } else if Instant::now() >= next_look {
            next_look = Instant::now() + GRACE;
            for maker in waiting(caches) {
                (maker.looks).update(Relaxed, Relaxed, |looks| looks.saturating_add(1));
            }
        }
        if drop_some(caches, own, &permit) == 0 {
            let timeout = (waiting(caches).next())
                .map(|_| next_look.saturating_duration_since(Instant::now()));
            arch::scrub();
            caches.dropper.answer_and_sleep(call, timeout);
        }
    }
}

/// The threads that have `Send` values due, and are neither dropping them nor holding them off. One that
/// is wakes the dropper when it has finished.
fn waiting(caches: &Caches) -> impl Iterator<Item = &'static Cache> {
    (caches.iter())
        .filter(|maker| !maker.due_anywhere.is_empty() && !maker.is_deferring.load(SeqCst))
}

/// Drops a batch from each queue that it may take from, and returns how many values that was.
fn drop_some(caches: &Caches, own: &Cache, permit: &Permit) -> usize {
    let drop_batch = |next: &dyn Fn() -> Option<usize>| {
        let due = std::iter::from_fn(|| caches.dropper.is_open().then(next)?).take(BATCH);
        // SAFETY: each has left its queue, and is `Send` unless this thread made it.
        let run = |start| unsafe { destructors::run_one(caches, permit, start) };
        due.map(|start| caches.dropper.run(|| run(start))).count()
    };
    // Destructors may make objects too.
    let mut count = drop_batch(&|| own.due.pop().or_else(|| own.due_anywhere.pop()));
    count += drop_batch(&|| caches.pop_common(&caches.dropper_due));
    if DROPS_ANYWHERE {
        count += drop_batch(&|| caches.pop_common(&caches.shared_due));
        let is_overdue = |maker: &Cache| maker.looks.load(Relaxed) >= OVERDUE;
        for maker in waiting(caches).filter(|maker| is_overdue(maker)) {
            count += drop_batch(&|| is_overdue(maker).then(|| caches.pop_for(maker))?);
        }
    }
    count
}

/// Keeps destructors from running beside the exit handlers, which take apart what those may use.
extern "C" fn stop_for_exit() {
    let dropper = &runtime::get().caches.dropper;
    if dropper.close() && !IS_DROPPER.get() {
        dropper.wait_for_destructor();
    }
}
