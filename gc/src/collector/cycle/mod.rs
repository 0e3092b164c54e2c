//! One collection, as the list of its phases.

mod chores;
mod client_steps;
mod concurrent;
#[cfg(test)]
mod directed_tests;
mod driver;
mod young;

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::finalize::counted::{self, Suspects};
use super::finalize::{abandoned, dying, orphans};
use super::mark::{MarkPool, Scratch, Worker};
use super::pause::Failure;
use super::roots::{Roots, pieces};
use super::{Collector, Driver, audit};
use crate::heap::{Block, Heap, Kind, Scope, Stage, quarantine, sweep};
use crate::local::Caches;
use crate::platform::{limits, thread};
use crate::policy::{Leftovers, Mode, Outcome, Plan, Survey, YoungCost};
use crate::stats::{Collection, Pause, Phase};
use crate::{client, trace};
use concurrent::Concurrent;
use young::Young;

/// The least time that stopped threads get to run before the next stop.
const MIN_GAP: Duration = Duration::from_micros(20);

/// Which parts of a collection the program sits out.
trait Schedule {
    /// Makes what the roots point to grey.
    fn start_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure>;
    /// Marks what is left, and the orphans, and calls [`Cycle::terminate`] with the world stopped.
    fn finish_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure>;
    /// Lets the unmarked cells go.
    fn sweep(&mut self, cycle: &mut Cycle<'_>) {
        cycle.start_sweeping();
    }
}

/// All of it, inside one pause. `young.rs` and `concurrent.rs` have the other schedules.
struct InOnePause<'a>(&'a Roots<'a>);

impl Schedule for InOnePause<'_> {
    fn start_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        cycle.mark_roots(self.0)
    }

    fn finish_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        cycle.allocate_black();
        cycle.terminate_with_orphans(self.0);
        if cycle.keeps_marks {
            cycle.timed(Phase::Track, |cycle| {
                cycle.collector.open_pages.protect_old_heap()
            });
        }
        Ok(())
    }
}

/// A collection under way.
pub(super) struct Cycle<'a> {
    collector: &'static Collector,
    heap: &'static Heap,
    caches: &'static Caches,
    pool: &'static MarkPool,
    driver: &'a mut Driver,
    plan: Plan,
    worker: Worker<'a>,
    /// How many helper threads have a processor while the world is stopped.
    hired: usize,
    /// How many of them to call on for marking.
    helpers: usize,
    scope: Scope,
    /// Whether the marks are to stay, for young collections to follow.
    keeps_marks: bool,
    /// The least time between this stop and the last.
    gap: Duration,
    /// The counted cells that may be garbage, once the marking is done.
    suspects: Option<Suspects>,
    report: Collection,
    survey: Survey,
    young_cost: YoungCost,
    start_cpu_time: Duration,
}

impl<'a> Cycle<'a> {
    pub(super) fn new(
        collector: &'static Collector,
        driver: &'a mut Driver,
        scratch: &'a mut Scratch,
        plan: Plan,
    ) -> Self {
        let is_young = plan.mode == Mode::Young;
        let report = Collection::begin(plan.mode == Mode::Concurrent, is_young);
        let processors = match plan.is_shared {
            true => client::markers().unwrap_or_else(limits::processors),
            false => 1,
        };
        let hired = collector.hire_helpers(processors - 1);
        Self {
            collector,
            heap: collector.heap,
            caches: collector.roots.caches,
            pool: collector.pool,
            scope: if is_young { Scope::Young } else { Scope::Whole },
            keeps_marks: is_young,
            driver,
            plan,
            worker: Worker::new(collector.pool, scratch),
            hired,
            // While the program runs, half the processors are left to it.
            helpers: match plan.mode {
                Mode::Young | Mode::Stopped => hired,
                Mode::Concurrent => hired.min(processors.div_ceil(2) - 1),
            },
            gap: MIN_GAP,
            suspects: None,
            report,
            survey: Survey::default(),
            young_cost: YoungCost::default(),
            start_cpu_time: thread::cpu_time(),
        }
    }

    /// Collects. The schedule says which of the [phases](Self::phases) stop the program.
    pub(super) fn run(mut self) -> Result<(), Failure> {
        self.clear_marks();
        self.survey.due = self.caches.newly_due_bytes();
        match self.plan.mode {
            Mode::Concurrent => self.phases(&mut Concurrent)?,
            Mode::Stopped => self.stop(|cycle, roots| cycle.phases(&mut InOnePause(roots)))?,
            Mode::Young => self.stop(|cycle, roots| cycle.phases(&mut Young(roots)))?,
        }
        self.timed(Phase::Dying, Self::queue_dead_cycles);
        self.end();
        Ok(())
    }

    fn phases(&mut self, schedule: &mut impl Schedule) -> Result<(), Failure> {
        schedule.start_marking(self)?;
        self.mark(None);
        schedule.finish_marking(self)?;
        self.timed(Phase::Weak, |cycle| cycle.pool.weak.clear_dead(cycle.scope));
        self.timed(Phase::Dying, Self::finalize);
        schedule.sweep(self);
        Ok(())
    }

    /// Leaves every *allocated* bit true and, for a full collection, every cell unmarked.
    fn clear_marks(&mut self) {
        let (heap, tables) = (self.heap, self.heap.tables);
        self.timed(Phase::Sweep, |cycle| {
            heap.finish_sweep();
            if cycle.scope == Scope::Whole {
                heap.whiten(&Kind::OWNED);
                if cycle.plan.leftovers == Leftovers::Old {
                    heap.whiten(&Kind::COLLECTED);
                }
                let is_audited = cycle.plan.is_audited;
                tables.false_pointers.begin(tables.grown(), is_audited);
            }
        });
        if let Some(client) = client::get().filter(|_| self.scope == Scope::Whole) {
            client_steps::on_client_thread(self, |_| client.begin_full());
        }
        self.pool.reset();
        self.pool.claims.suspend();
    }

    /// Runs `body` with the world stopped.
    fn stop<R>(
        &mut self,
        mut body: impl FnMut(&mut Self, &Roots<'_>) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        let record = |cycle: &mut Self, pause: Pause| {
            cycle.report.add_pause(pause);
            cycle.collector.history.record_pause(pause.duration);
        };
        let in_stop = |cycle: &mut Self, roots: &Roots<'_>, time_to_stop| {
            cycle.report.add_time(Phase::Stop, time_to_stop);
            if client::has_disabled_collection() {
                return Err(Failure::Disabled);
            }
            cycle.heap.tables.while_still(|| body(cycle, roots))
        };
        client_steps::with_consent(self, |cycle| {
            let Collector { world, roots, .. } = cycle.collector;
            let mut pauses = cycle.driver.pauses;
            let outcome = pauses.run(world, roots, cycle.gap, cycle, record, in_stop);
            cycle.driver.pauses = pauses;
            outcome.flatten()
        })
    }

    /// The world must be stopped.
    fn mark_roots(&mut self, roots: &Roots<'_>) -> Result<(), Failure> {
        if self.plan.leftovers == Leftovers::Stale {
            self.plan.leftovers = Leftovers::None;
            self.heap.tables.enter(Stage::White);
            self.heap.whiten(&Kind::COLLECTED);
        }
        let scan = |cycle: &mut Self| {
            client::get().inspect(|client| client.trace_roots(cycle));
            let (heap, marker) = (cycle.heap, &mut cycle.worker.marker);
            cycle.survey.roots = 0;
            roots.for_each(|origin, range| {
                cycle.survey.roots += range.len();
                // SAFETY: ranges of roots are readable.
                unsafe { marker.scan_roots(range.clone()) };
                if origin.is_stack() {
                    let keep = |piece: pieces::Piece| marker.consider(piece.address);
                    // SAFETY: as above.
                    unsafe { pieces::for_each(heap, origin, range, keep) };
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
        self.heap.tables.enter(Stage::Black);
        self.blacken_runs();
        self.survey.allocated = self.collector.pacer.allocated();
        self.survey.owned_growth = self.heap.owned.growth();
        // Counted cells are used again without their blocks becoming young, but not without a write.
        let written = (self.scope == Scope::Young).then(|| self.collector.open_pages.parts());
        let written = written.into_iter().flatten().map(|(block, _)| block);
        let blocks = self.heap.blocks_within(self.scope, &[Kind::Counted]);
        self.suspects = Suspects::list(self.heap, self.caches, blocks.chain(written));
    }

    /// Keeps the cells that threads have yet to hand out from being swept.
    fn blacken_runs(&self) {
        let tables = self.heap.tables;
        for rest in self.caches.unused_cells() {
            let slab = tables.slab_at(rest.start).expect("a run is in a slab");
            tables.blacken(slab, slab.cells_touching(&rest));
        }
    }

    /// Marks from the owned cells that nothing dying claims, and from the counted ones with handles missing.
    fn mark_orphans(&mut self, while_running: bool) {
        let (heap, pool, caches) = (self.heap, self.pool, self.caches);
        self.timed(Phase::Orphans, |cycle| {
            let (scope, suspects) = (cycle.scope, cycle.suspects.as_mut());
            let start = thread::cpu_time();
            let copy = &mut *cycle.worker.marker.copy;
            cycle.survey.dying =
                (pool.claims).make(heap, scope, caches, suspects, while_running, copy);
            cycle.survey.finalizing += thread::cpu_time() - start;
            if pool.claims.has_passed_over.load(SeqCst) && caches.backlog.is_watching() {
                cycle.weigh_abandoned();
            }
            if let Some(suspects) = &cycle.suspects {
                (suspects.held_elsewhere(heap)).for_each(|held| cycle.worker.marker.consider(held));
            }
            for block in heap.blocks_within(scope, &Kind::OWNED_SCANNED) {
                orphans(heap.tables, block, 0..block.cells())
                    .for_each(|orphan| cycle.worker.marker.consider(orphan));
            }
            if cycle.scope == Scope::Young {
                young::consider_written_orphans(cycle);
            }
            cycle.worker.finish(cycle.helpers, None);
        });
    }

    /// Marks the orphans that are held by unreached objects of ended threads, and notes their size.
    fn weigh_abandoned(&mut self) {
        let (pool, caches) = (self.pool, self.caches);
        let before = pool.marked(&Kind::ALL);
        let marker = &mut self.worker.marker;
        let objects =
            abandoned::mark_owned(self.heap, self.scope, caches, |word| marker.consider(word));
        self.worker.finish(self.helpers, None);
        let bytes = pool.marked(&Kind::ALL) - before;
        caches.backlog.suspect(objects, bytes);
    }

    /// Finds the orphans, and terminates in the same stop.
    fn terminate_with_orphans(&mut self, roots: &Roots<'_>) {
        self.mark_orphans(false);
        self.terminate(roots);
    }

    /// Mark termination: declares what is unmarked dead. The world must be stopped, and the marking done.
    fn terminate(&mut self, roots: &Roots<'_>) {
        let dead_but_kept = client_steps::settle_with_client(self);
        let (heap, pool, pacer) = (self.heap, self.pool, &self.collector.pacer);
        // From here on a mark only spares its cell, and so it is with those that the runs have left.
        heap.tables.enter(Stage::Terminated);
        pool.is_sparing.store(true, SeqCst);
        self.blacken_runs();
        if self.plan.is_audited {
            audit::check(heap, roots);
            audit::check_outgoing(heap, pool.claims);
        }
        pool.claims.suspend();
        if let Some(suspects) = &self.suspects {
            suspects.give_verdict(heap);
        }
        self.survey.scanned = pool.scanned() - dead_but_kept;
        self.survey.owned_scanned = pool.marked(&Kind::OWNED_SCANNED);
        self.survey.atomic = pool.marked(&[Kind::Atomic]);
        self.survey.owned_atomic = pool.marked(&[Kind::OwnedAtomic]);
        if self.plan.mode == Mode::Concurrent {
            self.survey.sampled = self.collector.samples.end(heap);
        }
        if self.scope == Scope::Whole
            && pacer.consult(|policy, facts| policy.keeps_marks(&self.survey, facts))
        {
            self.keeps_marks = self.collector.remembered.open().is_ok();
            if !self.keeps_marks {
                pacer.consult(|policy, _| policy.lose_young_collections());
            }
        }
    }

    /// Queues the dead objects that have destructors, and marks whatever those may read.
    fn finalize(&mut self) {
        let (heap, pool, caches) = (self.heap, self.pool, self.caches);
        let start = thread::cpu_time();
        let mark = |object| self.worker.marker.consider(object);
        dying::flag(heap, self.scope, caches, mark);
        for words in pool.claims.outgoing(heap, self.scope) {
            self.worker.marker.scan(words);
        }
        self.worker.finish(self.helpers, None);
        self.survey.dying += pool.scanned() - self.survey.scanned;
        self.survey.finalizing += thread::cpu_time() - start;
    }

    /// Finds the cycles among the counted values that are condemned, while the program runs.
    fn queue_dead_cycles(&mut self) {
        if let Some(suspects) = self.suspects.take() {
            counted::queue_dead_cycles(self.heap, self.scope, self.caches, suspects);
        }
    }

    /// Plans the next collection, and leaves the sweeping to allocation.
    fn start_sweeping(&mut self) {
        let phases = self.report.phases();
        let work = phases.filter(|(phase, _)| !matches!(phase, Phase::Stop | Phase::Track));
        self.survey.time = work.map(|(_, time)| time).sum();
        let finalizing = self.survey.finalizing;
        self.survey.marking = self.survey.time.saturating_sub(finalizing);
        if self.report.concurrent {
            // In one pause, every helper would have marked, and nothing would have been scanned twice.
            let shared = self.survey.marking * (1 + self.helpers as u32) / (1 + self.hired as u32);
            self.survey.finalizing = finalizing * 3 / 4;
            self.survey.time = shared * 3 / 4 + self.survey.finalizing;
        }
        self.survey.roots += client::get().map_or(0, |client| client.extra_work());
        let budget =
            (self.collector.pacer).consult(|policy, facts| policy.set_budget(&self.survey, facts));
        sweep::flip(&mut self.heap.space.lock(), budget, self.keeps_marks);
    }

    /// Frees what destructors have left, lets the next ones run, and tells the program and the policy.
    fn end(&mut self) {
        let (collector, heap, pacer) = (self.collector, self.heap, &self.collector.pacer);
        let owned_before = heap.owned.get();
        self.timed(Phase::Sweep, |cycle| {
            let start = thread::cpu_time();
            let open = |block: Block| collector.remembered.expect_writes(block.start);
            quarantine::release_unreached(heap, cycle.scope, open);
            cycle.survey.finalizing += thread::cpu_time() - start;
            if cycle.keeps_marks {
                heap.age_owned(cycle.scope);
                // Or the first young collection would have to sweep the whole heap, in its pause.
                heap.finish_sweep();
            }
        });
        (self.caches.promotions).fetch_add(self.plan.promotes.into(), SeqCst);
        self.caches.release_dying();
        self.report.duration = self.report.start.elapsed();
        let outcome = match self.scope {
            Scope::Whole => {
                heap.owned.reset_growth();
                self.driver.old_bytes = 0;
                let keeps_marks = self.keeps_marks;
                let released = owned_before.saturating_sub(heap.owned.get());
                Outcome::Full {
                    keeps_marks,
                    released,
                }
            }
            Scope::Young => Outcome::Young(young::cost_of(self)),
        };
        self.report.live_bytes = self.driver.old_bytes + self.survey.collected();
        if self.plan.promotes {
            self.driver.old_bytes = self.report.live_bytes;
        }
        self.report.heap_bytes = heap.tables.residency.bytes();
        self.report.owned_bytes = quarantine::owned_bytes_outside(heap);
        collector.history.record(self.report.clone());
        pacer.consult(|policy, facts| policy.end(outcome, &self.survey, facts));
    }

    fn timed<R>(&mut self, phase: Phase, body: impl FnOnce(&mut Self) -> R) -> R {
        let start = Instant::now();
        let result = body(self);
        let end = Instant::now();
        self.report.add_time(phase, end - start);
        trace::span("phase", phase, start, end);
        result
    }
}
