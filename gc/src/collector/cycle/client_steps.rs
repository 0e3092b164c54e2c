//! The steps that a client adds to a collection.

use std::ops::Range;
use std::time::Instant;

use super::Cycle;
use crate::client::{self, Tracer};
use crate::collector::pause::Failure;
use crate::heap::{Kind, Scope};
use crate::platform::stop::Haste;
use crate::stats::Phase;

/// Runs `step` on one of the program's threads if there is a client, and otherwise here.
pub(super) fn on_client_thread<'a, R>(
    cycle: &mut Cycle<'a>,
    step: impl FnOnce(&mut Cycle<'a>) -> R,
) -> R {
    if client::get().is_none() || cycle.driver.pauses.own_frame.is_some() {
        return step(cycle);
    }
    let (collector, gap) = (cycle.collector, cycle.gap);
    let (mut step, mut result) = (Some(step), None);
    let mut on_any_thread = |frame| {
        cycle.driver.pauses.own_frame = frame;
        result = step.take().map(|step| step(cycle));
        cycle.driver.pauses.own_frame = None;
    };
    let is_awaited = || collector.turn.is_awaited();
    (collector.delegation).offer(&mut on_any_thread, gap, is_awaited);
    result.expect("the step has run")
}

/// Runs `stop`, which stops the world. A client has it done on one of its threads, and may refuse.
pub(super) fn with_consent<'a, R>(
    cycle: &mut Cycle<'a>,
    stop: impl FnOnce(&mut Cycle<'a>) -> Result<R, Failure>,
) -> Result<R, Failure> {
    let Some(client) = client::get() else {
        return stop(cycle);
    };
    on_client_thread(cycle, |cycle| {
        // The client may now hold a lock until the stop, so that cannot be left to another thread.
        cycle.driver.pauses.haste = Haste::Patient;
        let (mut stop, mut result) = (Some(stop), Err(Failure::Disabled));
        client.around_stop(&mut || {
            result = stop.take().expect("it stops once")(cycle);
            result.is_ok()
        });
        result
    })
}

/// As [`Cycle::mark`], with all that the client can only trace in a stop.
pub(super) fn mark_in_stop(cycle: &mut Cycle<'_>, deadline: Option<Instant>) -> bool {
    while cycle.mark(deadline) {
        if !client::get()
            .is_some_and(|client| cycle.timed(Phase::Mark, |cycle| client.trace_deferred(cycle)))
        {
            return true;
        }
    }
    false
}

/// Lets the client clear its weak links, and keep what its finalizers need. Returns how many of the scanned
/// bytes should not count as alive.
pub(super) fn settle_with_client(cycle: &mut Cycle<'_>) -> usize {
    let Some(client) = client::get() else {
        return 0;
    };
    mark_in_stop(cycle, None);
    let reached = cycle.pool.scanned();
    cycle.timed(Phase::Weak, |cycle| client.settle(cycle));
    // If all that was kept counted, each budget's garbage would raise the next budget. If none did, a cycle of
    // finalizers, which never goes, would be marked again for each few MiB.
    match cycle.scope {
        Scope::Whole => (cycle.pool.scanned() - reached) / 4 * 3,
        Scope::Young => 0,
    }
}

impl Tracer for Cycle<'_> {
    fn mark(&mut self, word: usize) {
        self.worker.marker.consider(word);
    }

    unsafe fn scan(&mut self, range: Range<usize>) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.worker.marker.scan_roots(range) }
    }

    fn finish(&mut self) {
        self.worker.finish(self.helpers, None);
        while client::get().is_some_and(|client| client.trace_deferred(self)) {
            self.worker.finish(self.helpers, None);
        }
    }

    fn marked_bytes(&self) -> usize {
        self.pool.marked(&Kind::COLLECTED)
    }
}
