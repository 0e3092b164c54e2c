//! A collection that marks while the program runs.
//!
//! The program may hide a pointer from the marker by storing it in a cell that has been scanned. To
//! do that it has to write to a page, and the kernel reports it. So marking is complete when, with
//! the world stopped, the roots and the written pages lead to nothing new.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::client_steps;
#[cfg(test)]
use super::directed_tests::{Probe, reached};
use super::{Cycle, Schedule};
use crate::collector::track::Pass;
use crate::collector::{Failure, Roots};
use crate::heap::Kind;
use crate::policy::ending::{self, AfterRound, CLAIM_TRIES, Ending};
use crate::settings;
use crate::stats::Phase;

/// The schedule.
pub(super) struct Concurrent;

impl Schedule for Concurrent {
    fn start_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        let (collector, remembered) = (cycle.collector, cycle.collector.remembered);
        collector.samples.begin(collector.pacer.budget());
        remembered.open_widely(true);
        let protected = cycle.timed(Phase::Track, |_| remembered.protect());
        protected.map_err(Failure::Tracking)?;
        #[cfg(test)]
        reached(Probe::Begun);
        cycle.stop(|cycle, roots| cycle.mark_roots(roots))
    }

    fn finish_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        let (heap, claims) = (cycle.heap, cycle.pool.claims);
        let (remembered, pacer) = (cycle.collector.remembered, &cycle.collector.pacer);
        #[cfg(test)]
        reached(Probe::Marked);
        let mut is_terminated = converge(cycle, |cycle, roots| {
            cycle.allocate_black();
            let bytes = Kind::IN_CLAIMS.map(|kind| heap.space.lock().bytes_of(kind));
            ending::orphans_fit_in_stop(bytes.iter().sum(), settings::pause_target())
                .then(|| cycle.terminate_with_orphans(roots))
                .is_some()
        })?;
        let mut tries_left = CLAIM_TRIES;
        while !is_terminated {
            tries_left -= 1;
            pacer.throttle(false);
            remembered.open_widely(true);
            cycle.mark_orphans(true);
            #[cfg(test)]
            reached(Probe::Claimed);
            is_terminated = converge(cycle, |cycle, roots| {
                if !heap.tables.claims_broken.load(SeqCst) {
                    cycle.terminate(roots);
                } else if tries_left == 0 {
                    claims.withdraw(heap, cycle.caches);
                    cycle.terminate_with_orphans(roots);
                } else {
                    return false;
                }
                true
            })?;
            if !is_terminated {
                claims.withdraw(heap, cycle.caches);
            }
        }
        pacer.throttle(false);
        remembered.open_widely(!cycle.keeps_marks);
        let (dying, extent) = (cycle.survey.dying, heap.tables.grown().len());
        if !cycle.keeps_marks && ending::unprotects_before_flagging(dying, extent) {
            cycle.timed(Phase::Track, |_| remembered.unprotect());
        }
        #[cfg(test)]
        reached(Probe::Terminated);
        Ok(())
    }
}

/// Marks until a short stop finds nothing new, and calls `then` in that stop.
fn converge<R>(
    cycle: &mut Cycle<'_>,
    mut then: impl FnMut(&mut Cycle<'_>, &Roots<'_>) -> R,
) -> Result<R, Failure> {
    let mut ending = Ending::new(settings::pause_target());
    cycle.gap = ending.gap();
    loop {
        if ending.has_rounds() {
            catch_up(cycle, &mut ending)?;
        }
        let outcome = cycle.stop(|cycle, roots| {
            let start = Instant::now();
            queue_written_pages(cycle, cycle.hired)?;
            cycle.mark_roots(roots)?;
            let deadline = Instant::now() + ending.time_to_mark(start.elapsed());
            Ok(client_steps::mark_in_stop(cycle, Some(deadline)).then(|| then(cycle, roots)))
        })?;
        match outcome {
            Some(result) => return Ok(result),
            None => ending.overruns += 1,
        }
        cycle.collector.pacer.throttle(true);
    }
}

/// Scans the written pages, while the program writes more, until few are left or no fewer.
fn catch_up(cycle: &mut Cycle<'_>, ending: &mut Ending) -> Result<(), Failure> {
    let (remembered, pacer) = (cycle.collector.remembered, &cycle.collector.pacer);
    loop {
        queue_written_pages(cycle, 0)?;
        let start = Instant::now();
        cycle.mark(None);
        match ending.after_round(start.elapsed(), remembered.opens_widely()) {
            AfterRound::Again => {}
            AfterRound::Narrow => remembered.open_widely(false),
            AfterRound::Throttle => {
                let was_throttled = pacer.throttle(true);
                if was_throttled {
                    return Ok(());
                }
            }
            AfterRound::Stop => return Ok(()),
        }
    }
}

/// A marker scans a cell before it marks it, and a written page's unmarked cells are passed over.
/// So this is only called between bouts of marking, when no cell is in that state.
fn queue_written_pages(cycle: &mut Cycle<'_>, helpers: usize) -> Result<(), Failure> {
    let (remembered, pool) = (cycle.collector.remembered, cycle.pool);
    let take = || remembered.pass(Pass::Take, helpers, |pages| pool.add_pages(pages));
    let taken = cycle.timed(Phase::Track, |_| take());
    taken.map_err(Failure::Tracking)
}
