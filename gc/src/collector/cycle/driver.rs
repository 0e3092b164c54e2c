//! The driver, which carries out what the policy decides. It decides nothing itself.

use std::cell::Cell;
use std::ops::DerefMut;
use std::sync::Once;
use std::time::{Duration, Instant};

use super::Cycle;
use crate::collector::pause::{Failure, Pauses};
use crate::collector::track::Pass;
use crate::collector::{Collector, Driver, MAX_HELPERS};
use crate::platform::stop::{Haste, StopError};
use crate::platform::thread::lasting_local;
use crate::platform::tracking::Fallback;
use crate::platform::{self, arch, futex, limits, text, thread};
use crate::policy::{self, Mode, Reason, Setback};
use crate::stall::{Cause, Stall};
use crate::{client, settings};

lasting_local! {
    /// Until when this thread is spared further assists, unless it gets far ahead.
    static RESTS_UNTIL: Cell<Option<Instant>> = const { Cell::new(None) };
    static HAS_TURN: Cell<bool> = const { Cell::new(false) };
}

/// Whether the calling thread has the right to collect, so that waiting for a collection would never end.
pub(super) fn has_turn() -> bool {
    HAS_TURN.get()
}

impl Collector {
    /// Charges a thread for `bytes` of allocation: it may have to collect, or to assist.
    pub fn keep_pace(&'static self, bytes: usize) {
        self.pacer.charge(bytes);
        if client::has_disabled_collection() {
            return;
        }
        self.delegation.accept();
        if !self.pacer.is_triggered() {
            return;
        }
        if self.world.is_held_up() {
            // The thread that was stuck may by now only lack a processor.
            return std::thread::yield_now();
        }
        match self.pacer.is_racing() {
            true => self.fall_in_with_marking(bytes, false, usize::MAX),
            false => _ = self.answer(Reason::Allocation, Haste::Hurried),
        }
    }

    /// Has the collection done that `reason` calls for: a concurrent one in the background, and any other
    /// here. Returns false if one was begun here and abandoned.
    pub(in crate::collector) fn answer(&'static self, reason: Reason, haste: Haste) -> bool {
        let wanted = (self.pacer).consult(|policy, facts| policy.wanted(reason, facts));
        let mut is_done = true;
        match wanted {
            None => {}
            Some(Mode::Concurrent) => self.order_concurrent(),
            Some(_) => {
                self.see_client_cycle_through();
                self.take_turn(haste, |driver| is_done = self.run(driver, reason));
            }
        }
        is_done
    }

    fn order_concurrent(&'static self) {
        if self.background.size() == 0 {
            self.take_turn(Haste::Patient, |_| {
                if !self.start_background() {
                    self.history.record_fallback(Fallback::NO_THREAD);
                    self.pacer.consult(|policy, _| policy.lose_background());
                }
            });
        }
        if self.background.size() > 0 {
            self.order(Mode::Concurrent);
        }
    }

    /// Leaves a collection to the background thread, which must be running.
    pub(super) fn order(&self, mode: Mode) {
        (self.pacer).consult(|policy, facts| policy.order(mode, facts));
        self.background.call(1);
    }

    /// Assists the collection that is under way, for as long as a thread that has just allocated `bytes` must.
    /// One that `is_spared` assists only if the program is far ahead.
    pub(super) fn fall_in_with_marking(&self, bytes: usize, is_spared: bool, most_slices: usize) {
        for slices in (0..most_slices).take_while(|_| !self.world.is_held_up()) {
            let lead = self.pacer.consult(|policy, facts| policy.lead(facts));
            let start = Instant::now();
            let is_resting = is_spared || RESTS_UNTIL.get().is_some_and(|until| start < until);
            if !lead.calls_for_slice(bytes, slices, is_resting) {
                return;
            }
            self.assist();
            RESTS_UNTIL.set(Some(Instant::now() + policy::rest_after(start.elapsed())));
        }
    }

    /// Mutator assist: marks for a moment, or sleeps if there is nothing to mark.
    pub(in crate::collector) fn assist(&self) {
        if self.delegation.accept() {
            return;
        }
        let slice = settings::slice().unwrap_or(Duration::from_millis(1));
        thread::preserving_errno(|| {
            let _stall = Stall::begin(Cause::Assisting);
            if !self.pool.help(Some(Instant::now() + slice)) {
                let _stall = Stall::begin(Cause::Waiting);
                futex::nap(slice);
            }
        });
    }

    /// Runs `body` on one of the program's threads, with the right to collect. The driver's `own_frame`
    /// divides the thread's stack: its roots are above, and the collector's frames below. In a hurry, this
    /// does nothing rather than wait for a thread that is stuck, or for another thread's collection.
    #[inline(never)]
    pub(in crate::collector) fn take_turn(&self, haste: Haste, mut body: impl FnMut(&mut Driver)) {
        let _stall = Stall::begin(Cause::Collecting);
        // Before the turn is taken: a library's constructor holds the loader's lock, and may want a turn.
        platform::prepare();
        let is_needless =
            || self.world.is_held_up() || self.pacer.is_racing() || !self.pacer.is_triggered();
        arch::with_registers_on_stack(&mut |frame| {
            thread::preserving_errno(|| {
                let turn = match haste {
                    Haste::Patient => Some(self.turn.join()),
                    Haste::Hurried => self.turn.join_unless(is_needless),
                };
                let Some(turn) = turn else { return };
                self.with_turn(turn, |driver| {
                    self.learn_limits();
                    (driver.pauses.own_frame, driver.pauses.haste) = (Some(frame), haste);
                    body(driver);
                    (driver.pauses.own_frame, driver.pauses.haste) = (None, Haste::Patient);
                })
            })
        });
        arch::scrub();
    }

    /// Runs `body` with a `turn` that the calling thread has just got.
    pub(in crate::collector) fn with_turn<R>(
        &self,
        mut turn: impl DerefMut<Target = Driver>,
        body: impl FnOnce(&mut Driver) -> R,
    ) -> R {
        HAS_TURN.set(true);
        let result = body(&mut turn);
        HAS_TURN.set(false);
        result
    }

    /// This is left until the first turn, so that a program that never collects does not pay for it.
    pub(super) fn learn_limits(&self) {
        static LEARNT: Once = Once::new();
        LEARNT.call_once(|| {
            limits::memory_quota().inspect(|&bytes| self.pacer.set_ceiling(bytes));
            limits::note_quota();
        });
    }

    /// Does the collection that `reason` calls for, and returns whether there was one and it worked.
    pub(in crate::collector) fn run(&'static self, driver: &mut Driver, reason: Reason) -> bool {
        let pacer = &self.pacer;
        let mut next = pacer.consult(|policy, facts| policy.begin(reason, facts));
        let mut is_done = false;
        while let Some(plan) = next.take() {
            let mut scratch = (self.pool.scratch()).expect("guests leave when a collection ends");
            match Cycle::new(self, driver, &mut scratch, plan).run() {
                Ok(()) => is_done = true,
                Err(failure) => {
                    let setback = self.report(failure, &mut driver.pauses);
                    next = pacer.consult(|policy, facts| policy.fail(setback, facts));
                }
            }
        }
        let needs_background = pacer.consult(|policy, facts| policy.needs_background(facts));
        let has_background = needs_background && self.start_background();
        if has_background {
            self.background.call(1);
        }
        self.unprotect_if_needless(has_background);
        is_done
    }

    /// Tells the user what they should know of a failure, and returns what the policy should.
    fn report(&'static self, failure: Failure, pauses: &mut Pauses) -> Setback {
        match failure {
            Failure::Stop(StopError::Slow) => {
                pauses.haste = Haste::Patient;
                let has_background = self.start_background();
                Setback::Slow { has_background }
            }
            Failure::Tracking(fallback) => {
                self.history.record_fallback(fallback);
                Setback::Untracked
            }
            Failure::NotYoung => Setback::NotYoung,
            Failure::Disabled => Setback::Refused,
            Failure::Stop(_) | Failure::Stack(_) => {
                text::say(format_args!("skipping a collection: {failure}"));
                Setback::Impossible
            }
        }
    }

    /// The caller has the turn. If it `can_delegate`, it leaves a long job to the background thread.
    pub(super) fn unprotect_if_needless(&self, can_delegate: bool) {
        if (self.pacer).consult(|policy, facts| policy.gives_up_protection(can_delegate, facts)) {
            self.remembered.unprotect();
        }
    }

    /// Returns how many of the `wanted` helpers there are.
    pub(in crate::collector) fn hire_helpers(&'static self, wanted: usize) -> usize {
        let help = || {
            self.remembered.help(|pass, pages| match pass {
                Pass::Take => self.pool.add_pages(pages),
                Pass::List => self.open_pages.add(pages),
            });
            self.pool.help(None);
            None
        };
        (self.helpers).hire(c"besom-marker", wanted.min(MAX_HELPERS), || (), help)
    }
}
