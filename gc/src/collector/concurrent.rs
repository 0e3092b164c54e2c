//! A collection that marks while the program runs.
//!
//! The program may hide a pointer from the marker by storing it in a cell that has been scanned. To
//! do that it has to write to a page, and the kernel reports it. So marking is complete when, with
//! the world stopped, the roots and the written pages lead to nothing new.

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::cycle::{Cycle, Failure};
use super::roots::Roots;
use crate::heap::Kind;
use crate::settings;
use crate::stats::Phase;

/// After this many stops that overran, the program is taken to write faster than pages can be
/// scanned, and gets only short turns between stops.
const PATIENT_STOPS: u32 = 3;
/// After this many, each stop may last longer than the one before, so that the collection ends.
const SHORT_STOPS: u32 = 200;
/// How often claims are staked while the program runs, before it is done in a stop.
const STAKINGS: usize = 3;
/// A generous figure for the time to find the orphans, for each byte that takes part.
const ORPHAN_NANOS_PER_BYTE: u64 = 1;
/// A fault on a protected page costs about as much as lifting the protection from this many.
const FAULT_COST: usize = 32;

/// How long a stop should take. It is half the target, since the scheduler adds to every stop.
fn allowance() -> Duration {
    (settings::pause_target().unwrap_or(Duration::MAX) / 2)
        .clamp(Duration::from_micros(200), Duration::from_secs(1))
}

impl Cycle<'_> {
    pub(super) fn concurrently(&mut self) -> Result<(), Failure> {
        self.runtime.pacer.start_race(&self.runtime.heap);
        let (runtime, result) = (self.runtime, self.mark_concurrently());
        runtime.pacer.brake(false);
        // Flagging the dying writes to their pages. If they are few, the program should not wait for this.
        let is_lifted_early = self.survey.dying > runtime.heap.tables.grown().len() / FAULT_COST;
        if is_lifted_early {
            self.timed(Phase::Track, |_| runtime.written.unprotect(runtime));
        }
        if result.is_ok() {
            self.probe(Probe::Judged);
            self.bury_the_dead();
            self.end();
        }
        if !is_lifted_early {
            runtime.written.unprotect(runtime);
        }
        result
    }

    fn mark_concurrently(&mut self) -> Result<(), Failure> {
        let (heap, claims) = (&self.runtime.heap, &self.runtime.claims);
        self.begin();
        self.timed(Phase::Track, |cycle| {
            cycle.runtime.written.protect(cycle.runtime)
        })
        .map_err(Failure::Tracking)?;
        self.probe(Probe::Begun);
        self.stop(|cycle, roots| {
            cycle.forget_abandoned_marks();
            cycle.mark_roots(roots)
        })?;
        self.mark(None);
        self.probe(Probe::Marked);
        let is_judged = self.converge(|cycle, roots| {
            cycle.turn_black();
            cycle
                .orphans_are_few()
                .then(|| cycle.judge_with_orphans(roots))
                .is_some()
        })?;
        for staking in (1..=STAKINGS).filter(|_| !is_judged) {
            self.runtime.pacer.brake(false);
            self.adopt_orphans(true);
            self.probe(Probe::Staked);
            let is_judged = self.converge(|cycle, roots| {
                if !heap.tables.claims_broken.load(SeqCst) {
                    cycle.judge(roots);
                } else if staking == STAKINGS {
                    claims.withdraw(heap);
                    cycle.judge_with_orphans(roots);
                } else {
                    return false;
                }
                true
            })?;
            if is_judged {
                break;
            }
            claims.withdraw(heap);
        }
        Ok(())
    }

    /// Whether the orphans can be found without making this stop much longer, which saves another.
    fn orphans_are_few(&self) -> bool {
        let space = self.runtime.heap.space.lock();
        let bytes = space.bytes_of(Kind::Droppable) + space.bytes_of(Kind::OwnedScanned);
        settings::pause_target().is_none_or(|target| {
            Duration::from_nanos(bytes as u64 * ORPHAN_NANOS_PER_BYTE) < target / 4
        })
    }

    fn judge_with_orphans(&mut self, roots: &Roots<'_>) {
        self.adopt_orphans(false);
        self.judge(roots);
    }

    /// Marks until a short stop finds nothing new, and calls `then` in that stop.
    fn converge<R>(
        &mut self,
        mut then: impl FnMut(&mut Self, &Roots<'_>) -> R,
    ) -> Result<R, Failure> {
        let mut overruns = 0;
        loop {
            if overruns < PATIENT_STOPS {
                self.catch_up()?;
            }
            let allowance = allowance() * (1 + overruns.saturating_sub(SHORT_STOPS));
            self.gap = self::allowance() / 8;
            let outcome = self.stop(|cycle, roots| {
                let start = Instant::now();
                cycle.queue_written_pages(cycle.crew)?;
                cycle.mark_roots(roots)?;
                // Those two cannot be cut short, and may have used up the allowance. A stop that then does
                // next to no marking is wasted.
                let deadline = (start + allowance)
                    .max(Instant::now() + (allowance / 3).max(start.elapsed() / 4));
                Ok(cycle.mark(Some(deadline)).then(|| then(cycle, roots)))
            })?;
            match outcome {
                Some(result) => return Ok(result),
                None => overruns += 1,
            }
            self.runtime.pacer.brake(true);
        }
    }

    /// Scans the written pages, while the program writes more, until few are left or no fewer.
    fn catch_up(&mut self) -> Result<(), Failure> {
        let mut last_round = Duration::MAX;
        loop {
            self.queue_written_pages(0)?;
            let start = Instant::now();
            self.mark(None);
            let round = start.elapsed();
            if round < allowance() / 4 {
                return Ok(());
            }
            if round > last_round / 3 * 2 {
                if self.runtime.pacer.brake(true) {
                    return Ok(());
                }
                // Braking only shows in the round after the next.
                last_round = Duration::MAX;
            } else {
                last_round = round;
            }
        }
    }

    /// A marker scans a cell before it marks it, and a written page's unmarked cells are passed over.
    /// So this is only called between bouts of marking, when no cell is in that state.
    fn queue_written_pages(&mut self, helpers: usize) -> Result<(), Failure> {
        self.timed(Phase::Track, |cycle| {
            cycle.runtime.written.take(cycle.runtime, helpers)
        })
        .map_err(Failure::Tracking)
    }

    /// Lets a test act as the program at this point.
    #[cfg_attr(not(test), expect(unused_variables))]
    fn probe(&self, point: Probe) {
        #[cfg(test)]
        super::directed_tests::reached(point);
    }
}

/// The points in a concurrent collection at which a test can step in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Probe {
    /// Nothing has been marked.
    Begun,
    /// All that the first stop's roots lead to has been marked.
    Marked,
    /// The claims have been staked.
    Staked,
    /// The last stop is over, and weak references have yet to be cleared.
    Judged,
}
