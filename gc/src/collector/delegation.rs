//! Having one of the program's threads do a step of the background thread's collection.
//!
//! A client's callbacks expect to run on such a thread, and inside one of its calls to the collector.
//! So the step waits for the next safepoint. A program that has gone idle leaves its collection unfinished.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU32};
use std::time::{Duration, Instant};

use crate::client;
use crate::platform::thread::lasting_local;
use crate::platform::{arch, futex, thread};
use crate::stall::{Cause, Stall};

const EMPTY: u32 = 0;
const OFFERED: u32 = 1;
const TAKEN: u32 = 2;

lasting_local! {
    /// When the last step that this thread offered was done.
    static LAST_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Takes the address where its thread's roots begin, if that is one of the program's.
type DelegatedStep<'a> = &'a mut dyn FnMut(Option<usize>);

/// A place for one step.
#[derive(Default)]
pub struct Delegation {
    state: AtomicU32,
    /// The address of a [`DelegatedStep`].
    step: AtomicPtr<()>,
}

impl Delegation {
    /// Returns when `step` has run. If `is_awaited`, some thread is waiting inside the collector and will
    /// come to no safepoint; that is as good, and the caller does the step itself. A thread that does a
    /// step is held up as if it were stopped, so steps are at least `gap` apart.
    pub(super) fn offer(
        &self,
        mut step: DelegatedStep<'_>,
        gap: Duration,
        is_awaited: impl Fn() -> bool,
    ) {
        const LONGEST_NAP: Duration = Duration::from_secs(1);
        let since_last = LAST_END.get().map(|end| end.elapsed());
        if let Some(rest) = since_last.and_then(|time| gap.checked_sub(time)) {
            futex::nap(rest);
        }
        self.step.store((&raw mut step).cast(), Relaxed);
        self.state.store(OFFERED, SeqCst);
        let mut nap = Duration::from_millis(1);
        loop {
            match self.state.load(SeqCst) {
                EMPTY => return LAST_END.set(Some(Instant::now())),
                OFFERED if is_awaited() && self.change(OFFERED, EMPTY) => return step(None),
                state => futex::wait(&self.state, state, Some(nap)),
            }
            nap = LONGEST_NAP.min(2 * nap);
        }
    }

    /// Does the step that is on offer, and returns whether there was one.
    #[inline]
    pub(super) fn accept(&self) -> bool {
        let is_taken = client::get().is_some()
            && self.state.load(Relaxed) == OFFERED
            && self.change(OFFERED, TAKEN);
        if is_taken {
            self.run_step();
        }
        is_taken
    }

    #[inline(never)]
    fn run_step(&self) {
        // SAFETY: `offer` keeps the step, and its thread asleep, until the state is empty again. What a
        // collection holds belongs to no one thread.
        let step = unsafe { &mut *self.step.load(Relaxed).cast::<DelegatedStep<'_>>() };
        let _stall = Stall::begin(Cause::Collecting);
        thread::preserving_errno(|| {
            arch::with_registers_on_stack(&mut |frame| step(Some(frame)));
            self.state.store(EMPTY, SeqCst);
            futex::wake_one(&self.state);
        });
        arch::scrub();
    }

    fn change(&self, from: u32, to: u32) -> bool {
        self.state
            .compare_exchange(from, to, SeqCst, SeqCst)
            .is_ok()
    }
}
