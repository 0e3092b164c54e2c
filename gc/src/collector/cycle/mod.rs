//! One collection, as the list of its phases.

mod client_steps;
mod concurrent;
#[cfg(test)]
mod directed_tests;

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::finalize::{dying, orphans};
use super::mark::{Scratch, Worker};
use super::pace::{Mode, Survey};
use super::pause::Failure;
use super::roots::{Roots, pieces};
use super::{Collector, Driver, audit};
use crate::heap::{Heap, Kind, Stage, quarantine};
use crate::os::limits;
use crate::stats::{Collection, Pause, Phase};
use crate::{client, settings};
use concurrent::Concurrent;

/// The least time that stopped threads get to run before the next stop.
const MIN_GAP: Duration = Duration::from_micros(20);

/// Which parts of a collection the program sits out.
trait Schedule {
    /// Makes what the roots point to grey.
    fn start_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure>;
    /// Marks what is left, and the orphans, and calls [`Cycle::terminate`] with the world stopped.
    fn finish_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure>;
}

/// All of it, inside one pause. `concurrent.rs` has the other schedule.
struct InOnePause<'a>(&'a Roots<'a>);

impl Schedule for InOnePause<'_> {
    fn start_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        cycle.worker.set_alone(cycle.helpers == 0);
        cycle.mark_roots(self.0)
    }

    fn finish_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        cycle.allocate_black();
        cycle.mark_orphans(false);
        cycle.terminate(self.0);
        Ok(())
    }
}

/// A collection under way.
pub(super) struct Cycle<'a> {
    collector: &'static Collector,
    heap: &'static Heap,
    driver: &'a mut Driver,
    worker: Worker<'a>,
    /// How many helper threads have a processor while the world is stopped.
    hired: usize,
    /// How many of them to call on for marking.
    helpers: usize,
    is_audited: bool,
    /// The least time between this stop and the last.
    gap: Duration,
    report: Collection,
    survey: Survey,
}

impl<'a> Cycle<'a> {
    pub(super) fn new(
        collector: &'static Collector,
        driver: &'a mut Driver,
        scratch: &'a mut Scratch,
        mode: Mode,
    ) -> Self {
        let report = Collection::begin(mode == Mode::Concurrent);
        let is_large = collector.pacer.is_worth_sharing();
        let processors = if is_large { limits::processors() } else { 1 };
        let hired = collector.helpers.hire(collector.world, processors - 1, || {
            collector
                .remembered
                .help(|pages| collector.pool.add_pages(pages));
            collector.pool.help(None);
        });
        Self {
            collector,
            heap: collector.heap,
            driver,
            worker: Worker::new(&collector.pool, scratch),
            hired,
            // While the program runs, half the processors are left to it.
            helpers: match mode {
                Mode::Stopped => hired,
                Mode::Concurrent => hired.min(processors.div_ceil(2) - 1),
            },
            is_audited: settings::stress().is_some(),
            gap: MIN_GAP,
            report,
            survey: Survey::default(),
        }
    }

    /// Collects.
    pub(super) fn run(mut self) -> Result<(), Failure> {
        self.clear_marks();
        // Dropping it lifts the write protection, which the program should not have to wait for.
        let mut concurrent = self
            .report
            .concurrent
            .then(|| Concurrent::new(self.collector));
        match &mut concurrent {
            Some(schedule) => self.phases(schedule)?,
            None => self.stop(|cycle, roots| cycle.phases(&mut InOnePause(roots)))?,
        }
        self.end();
        Ok(())
    }

    fn phases(&mut self, schedule: &mut impl Schedule) -> Result<(), Failure> {
        schedule.start_marking(self)?;
        self.mark(None);
        schedule.finish_marking(self)?;
        self.timed(Phase::Weak, |cycle| cycle.collector.pool.weak.clear_dead());
        self.timed(Phase::Dying, Self::finalize);
        self.start_sweeping();
        Ok(())
    }

    /// Leaves every cell unmarked, and every *allocated* bit true.
    fn clear_marks(&mut self) {
        let (heap, tables) = (self.heap, self.heap.tables);
        self.timed(Phase::Sweep, |cycle| {
            heap.finish_sweep();
            heap.whiten(&Kind::OWNED);
            tables
                .false_pointers
                .begin(tables.grown(), cycle.is_audited);
        });
        if let Some(client) = client::get() {
            self.on_client_thread(|_| client.begin_full());
        }
        self.collector.pool.reset();
        self.collector.pool.claims.suspend();
    }

    /// Runs `body` with the world stopped.
    fn stop<R>(
        &mut self,
        body: impl FnMut(&mut Self, &Roots<'_>) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        self.on_client_thread(|cycle| cycle.stop_from_here(body))
    }

    fn stop_from_here<R>(
        &mut self,
        mut body: impl FnMut(&mut Self, &Roots<'_>) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        let (collector, gap) = (self.collector, self.gap);
        let mut pauses = std::mem::take(&mut self.driver.pauses);
        let this = RefCell::new(&mut *self);
        let mut record = |pause: Pause| {
            this.borrow_mut().report.add_pause(pause);
            collector.history.record_pause(pause.duration);
        };
        let outcome = pauses.run(
            collector.world,
            &collector.roots,
            gap,
            &mut record,
            |roots, time| {
                let mut cycle = this.borrow_mut();
                cycle.report.add_time(Phase::Stop, time);
                if client::has_disabled_collection() {
                    return Err(Failure::Disabled);
                }
                collector
                    .heap
                    .tables
                    .while_still(|| body(&mut cycle, roots))
            },
        );
        self.driver.pauses = pauses;
        outcome.flatten()
    }

    /// The world must be stopped.
    fn mark_roots(&mut self, roots: &Roots<'_>) -> Result<(), Failure> {
        if std::mem::take(&mut self.driver.has_stale_marks) {
            self.heap.tables.enter(Stage::White);
            self.heap.whiten(&Kind::COLLECTED);
        }
        let scan = |cycle: &mut Self| {
            client::get().inspect(|client| client.trace_roots(cycle));
            let (heap, marker) = (cycle.heap, &mut cycle.worker.marker);
            roots.for_each(|origin, range| {
                // SAFETY: ranges of roots are readable.
                unsafe { marker.scan_roots(range.clone()) };
                if origin.is_stack() {
                    // SAFETY: as above.
                    unsafe {
                        pieces::for_each(heap, range, |piece| marker.consider(piece.address))
                    };
                }
            })
        };
        let result = self.timed(Phase::Roots, scan);
        // Words must not wait to be shaded while the program runs, nor be lost with an abandoned cycle.
        self.worker.hand_in();
        result.map_err(Failure::Stack)
    }

    /// Does the marking that is pending, and returns whether it finished by `deadline`.
    fn mark(&mut self, deadline: Option<Instant>) -> bool {
        self.timed(Phase::Mark, |cycle| {
            cycle.worker.finish(cycle.helpers, deadline)
        })
    }

    /// From here on, what is unmarked stays unreachable unless an orphan reaches it, because all that
    /// is yet to be allocated is marked. The world must be stopped, and the marking done.
    fn allocate_black(&mut self) {
        let tables = self.heap.tables;
        tables.enter(Stage::Black);
        let runs = self
            .collector
            .roots
            .caches
            .iter()
            .flat_map(|cache| cache.runs());
        for rest in runs
            .map(|run| run.remainder())
            .filter(|rest| !rest.is_empty())
        {
            let slab = tables.slab_at(rest.start).expect("a run is in a slab");
            tables.blacken(slab, slab.cells_touching(&rest));
        }
        self.survey.allocated = self.collector.pacer.allocated();
    }

    /// Marks from the owned cells that no dying object claims.
    fn mark_orphans(&mut self, while_running: bool) {
        let Collector {
            heap, pool, roots, ..
        } = self.collector;
        self.timed(Phase::Orphans, |cycle| {
            cycle.survey.dying = pool.claims.make(heap, roots.caches, while_running);
            for block in heap.blocks_of(Kind::OwnedScanned) {
                orphans(heap.tables, block, 0..block.cells())
                    .for_each(|orphan| cycle.worker.marker.consider(orphan));
            }
            cycle.worker.finish(cycle.helpers, None);
        });
    }

    /// Mark termination: declares what is unmarked dead. The world must be stopped, and the marking done.
    fn terminate(&mut self, roots: &Roots<'_>) {
        let Collector { heap, pool, .. } = self.collector;
        self.settle_with_client();
        if self.is_audited {
            audit::check(heap, roots);
            audit::check_outgoing(heap, pool.claims);
        }
        heap.tables.enter(Stage::Terminated);
        pool.claims.suspend();
        self.survey.scanned = pool.scanned();
        self.survey.owned_scanned = pool.marked(Kind::OwnedScanned);
        self.survey.atomic = pool.marked(Kind::Atomic);
        self.survey.owned_atomic = pool.marked(Kind::OwnedAtomic);
    }

    /// Queues the dead objects that have destructors, and marks whatever those may read.
    fn finalize(&mut self) {
        let Collector {
            heap, pool, roots, ..
        } = self.collector;
        dying::flag(heap, roots.caches, |start| {
            self.worker.marker.consider(start)
        });
        for words in pool.claims.outgoing(heap) {
            self.worker.marker.scan(words);
        }
        self.worker.finish(self.helpers, None);
        self.survey.dying += pool.scanned() - self.survey.scanned;
    }

    /// Plans the next collection, and leaves the sweeping to allocation.
    fn start_sweeping(&mut self) {
        let work = self
            .report
            .phases()
            .filter(|(phase, _)| !matches!(phase, Phase::Stop | Phase::Track));
        self.survey.time = work.map(|(_, time)| time).sum();
        if self.report.concurrent {
            // In one pause, every helper would have marked, and nothing would have been scanned twice.
            self.survey.time =
                self.survey.time * (1 + self.helpers as u32) / (1 + self.hired as u32) * 3 / 4;
        }
        let budget = self.collector.pacer.plan_next(&self.survey);
        self.heap.space.lock().flip(budget);
    }

    /// Frees what destructors have left, lets the next ones run, and tells the program.
    fn end(&mut self) {
        let (collector, heap) = (self.collector, self.heap);
        self.timed(Phase::Sweep, |_| quarantine::release_unreached(heap));
        heap.owned.reset_growth();
        dying::release(collector.roots.caches);
        self.report.duration = self.report.start.elapsed();
        self.report.live_bytes =
            self.survey.scanned - self.survey.owned_scanned + self.survey.atomic;
        self.report.heap_bytes = heap.tables.residency.bytes();
        collector.history.record(self.report.clone());
        collector.background.collected();
        collector.pacer.end_marking();
    }

    fn timed<R>(&mut self, phase: Phase, body: impl FnOnce(&mut Self) -> R) -> R {
        let start = Instant::now();
        let result = body(self);
        self.report.add_time(phase, start.elapsed());
        result
    }
}
