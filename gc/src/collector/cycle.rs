//! One collection, as the list of its phases.

use std::fmt;
use std::time::{Duration, Instant};

use super::pacer::Survey;
use super::roots::Roots;
use super::stacks::UnknownStack;
use super::work::Seated;
use super::world::StopError;
use super::{Collector, audit, dying, pieces, weak};
use crate::heap::{Kind, Stage, quarantine};
use crate::os::modules::Modules;
use crate::os::tracker::Fallback;
use crate::os::{limits, text};
use crate::runtime::Runtime;
use crate::settings;
use crate::stats::{Collection, Pause, Phase};

/// A heap with less than this to scan is marked before a second thread could be of use.
const PARALLEL_BYTES: usize = 6 << 20;
/// With less than this resident, there is too little to give back to start a thread for it.
const TIDY_BYTES: usize = 32 << 20;
/// How long the first try at a stop waits for a thread. Each further try waits twice as long.
pub(super) const FIRST_PATIENCE: Duration = Duration::from_millis(8);
pub(super) const LAST_PATIENCE: Duration = Duration::from_secs(2);
/// The least time that stopped threads get to run before the next stop.
const MIN_GAP: Duration = Duration::from_micros(20);

/// How a collection marks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// All in one pause.
    Stopped,
    /// While the program runs.
    Concurrent,
}

/// Why a collection was abandoned. It frees nothing.
#[derive(Clone, Copy)]
pub enum Failure {
    Stop(StopError),
    Stack(UnknownStack),
    Tracking(Fallback),
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stop(error) => error.fmt(formatter),
            Self::Stack(error) => error.fmt(formatter),
            Self::Tracking(fallback) => fallback.fmt(formatter),
        }
    }
}

/// Collects. `own_frame` is where the calling thread's roots begin, if it is one of the program's.
pub(super) fn run(
    runtime: &Runtime,
    collector: &mut Collector,
    mode: Mode,
    own_frame: Option<usize>,
) {
    collector.prepare(runtime);
    collector.choose_page_size(runtime, mode);
    let attempt = |collector: &mut Collector, mode| {
        let mut cycle = Cycle::new(runtime, collector, mode, own_frame);
        let result = if mode == Mode::Stopped {
            cycle.all_at_once()
        } else {
            cycle.concurrently()
        };
        cycle.collector.has_stale_marks = result.is_err();
        result
    };
    let mut result = attempt(collector, mode);
    if let Err(Failure::Tracking(fallback)) = result {
        runtime.history.record_fallback(fallback);
        result = attempt(collector, Mode::Stopped);
    }
    if let Err(failure) = result {
        text::say(format_args!("skipping a collection: {failure}"));
        runtime.pacer.postpone(&runtime.heap);
        runtime.background.collected();
        runtime.pacer.end_race();
    }
    if runtime.heap.tables.residency.bytes() > TIDY_BYTES && runtime.background.start(runtime) {
        runtime.background.tidy();
    }
}

/// A collection under way.
pub(super) struct Cycle<'a> {
    pub(super) runtime: &'a Runtime,
    pub(super) collector: &'a mut Collector,
    pub(super) driver: Seated<'a>,
    /// How many of the crew have a processor while the world is stopped.
    pub(super) crew: usize,
    /// How many of them to call on for marking.
    helpers: usize,
    own_frame: Option<usize>,
    is_audited: bool,
    /// The least time between this stop and the last.
    pub(super) gap: Duration,
    report: Collection,
    pub(super) survey: Survey,
}

impl<'a> Cycle<'a> {
    fn new(
        runtime: &'a Runtime,
        collector: &'a mut Collector,
        mode: Mode,
        own_frame: Option<usize>,
    ) -> Self {
        let report = Collection::begin(mode == Mode::Concurrent);
        let is_large = runtime.pacer.expected_marking(&runtime.heap) >= PARALLEL_BYTES;
        let processors = if is_large { limits::processors() } else { 1 };
        let crew = runtime.work.crew.hire(runtime, processors - 1);
        // While the program runs, half the processors are left to it.
        let helpers = if mode == Mode::Stopped {
            crew
        } else {
            crew.min(processors.div_ceil(2) - 1)
        };
        Self {
            runtime,
            collector,
            driver: Seated::new(runtime).expect("guests leave when a collection ends"),
            crew,
            helpers,
            own_frame,
            is_audited: settings::stress().is_some(),
            gap: MIN_GAP,
            report,
            survey: Survey::default(),
        }
    }

    /// A collection in one pause. `concurrent.rs` has the same steps, spread out.
    fn all_at_once(&mut self) -> Result<(), Failure> {
        self.driver.marker.is_alone = self.helpers == 0;
        self.begin();
        self.stop(|cycle, roots| {
            cycle.forget_abandoned_marks();
            cycle.mark_roots(roots)?;
            cycle.mark(None);
            cycle.turn_black();
            cycle.adopt_orphans(false);
            cycle.judge(roots);
            cycle.bury_the_dead();
            Ok(())
        })?;
        self.end();
        Ok(())
    }

    /// Leaves every cell unmarked, and every *allocated* bit true.
    pub(super) fn begin(&mut self) {
        let Runtime {
            heap, work, claims, ..
        } = self.runtime;
        self.timed(Phase::Sweep, |cycle| {
            heap.finish_sweep();
            Kind::OWNED
                .into_iter()
                .flat_map(|kind| heap.blocks_of(kind))
                .for_each(|block| heap.tables.whiten(block));
            heap.tables
                .false_pointers
                .begin(heap.tables.grown(), cycle.is_audited);
        });
        work.reset(heap.tables);
        claims.suspend();
    }

    /// Cleans up after an abandoned collection. The world must be stopped.
    pub(super) fn forget_abandoned_marks(&mut self) {
        if self.collector.has_stale_marks {
            let heap = &self.runtime.heap;
            heap.tables.enter(Stage::White);
            Kind::COLLECTED
                .into_iter()
                .flat_map(|kind| heap.blocks_of(kind))
                .for_each(|block| heap.tables.whiten(block));
        }
    }

    /// Runs `body` with the world stopped.
    pub(super) fn stop<R>(
        &mut self,
        mut body: impl FnMut(&mut Self, &Roots<'_>) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        let (runtime, mut patience) = (self.runtime, FIRST_PATIENCE);
        loop {
            self.collector
                .last_resume
                .inspect(|&since| runtime.world.let_run(self.gap, since));
            let mut start = Instant::now();
            let outcome = Modules::frozen(|modules| {
                start = Instant::now();
                let stopped = self.timed(Phase::Stop, |cycle| {
                    runtime.world.stop(&mut cycle.collector.threads, patience)
                })?;
                let roots = self.timed(Phase::Roots, |cycle| {
                    Roots::find(runtime, modules, &stopped, cycle.own_frame)
                });
                let result = runtime.heap.tables.while_still(|| body(self, &roots));
                self.collector.last_resume = stopped.has_company().then(Instant::now);
                Ok(result)
            });
            // Once the others run again, they may take this thread's processor; that is no pause.
            let end = self
                .collector
                .last_resume
                .filter(|&end| end > start)
                .unwrap_or_else(Instant::now);
            self.report.add_pause(Pause {
                start,
                duration: end - start,
            });
            runtime.history.record_pause(end - start);
            if self.own_frame.is_none() {
                // A thread that has been woken on this processor should not wait for the next tick.
                std::thread::yield_now();
            }
            match outcome {
                Ok(result) => return result,
                Err(StopError::Silent(_)) if patience < LAST_PATIENCE => patience *= 2,
                Err(error) => return Err(Failure::Stop(error)),
            }
            self.collector.last_resume = Some(end);
        }
    }

    pub(super) fn mark_roots(&mut self, roots: &Roots<'_>) -> Result<(), Failure> {
        let scan = |cycle: &mut Self| {
            let (heap, marker) = (&cycle.runtime.heap, &mut cycle.driver.marker);
            roots.for_each(|origin, range| {
                // SAFETY: ranges of roots are readable.
                unsafe { marker.scan_roots(range.clone()) };
                if origin.is_stack() {
                    // SAFETY: as above.
                    unsafe {
                        pieces::for_each(heap, range, |piece| marker.reconsider(piece.address))
                    };
                }
            })
        };
        self.timed(Phase::Roots, scan).map_err(Failure::Stack)
    }

    /// Does the marking that is pending, and returns whether it finished by `deadline`.
    pub(super) fn mark(&mut self, deadline: Option<Instant>) -> bool {
        self.timed(Phase::Mark, |cycle| {
            cycle.driver.finish(cycle.helpers, deadline)
        })
    }

    /// From here on, what is unmarked stays unreachable unless an orphan reaches it, because all that
    /// is yet to be allocated is marked. The world must be stopped, and the marking done.
    pub(super) fn turn_black(&mut self) {
        let tables = self.runtime.heap.tables;
        tables.enter(Stage::Black);
        for rest in self
            .runtime
            .caches
            .iter()
            .flat_map(|cache| cache.runs())
            .map(|run| run.remainder())
            .filter(|rest| !rest.is_empty())
        {
            let slab = tables.slab_at(rest.start).expect("a run is in a slab");
            tables.blacken(slab, slab.cells_touching(&rest));
        }
        self.survey.allocated = self.runtime.pacer.allocated();
    }

    /// Marks from the owned cells that no dying object claims.
    pub(super) fn adopt_orphans(&mut self, while_running: bool) {
        let Runtime { heap, claims, .. } = self.runtime;
        self.timed(Phase::Orphans, |cycle| {
            let stack = &mut cycle.collector.claim_stack;
            cycle.survey.dying = claims.stake(cycle.runtime, stack, while_running);
            for block in heap.blocks_of(Kind::OwnedScanned) {
                cycle.driver.marker.adopt_orphans(block, 0..block.cells());
                cycle.driver.unload(cycle.helpers);
            }
            cycle.driver.finish(cycle.helpers, None);
        });
    }

    /// Declares what is unmarked dead. The world must be stopped, and the marking done.
    pub(super) fn judge(&mut self, roots: &Roots<'_>) {
        let Runtime {
            heap, work, claims, ..
        } = self.runtime;
        if self.is_audited {
            audit::check(heap, roots);
            audit::check_loose_ends(heap, claims);
        }
        heap.tables.enter(Stage::Judged);
        claims.suspend();
        self.survey.scanned = work.scanned();
        self.survey.owned_scanned = work.marked(Kind::OwnedScanned);
        self.survey.atomic = work.marked(Kind::Atomic);
        self.survey.owned_atomic = work.marked(Kind::OwnedAtomic);
    }

    /// Clears weak references, flags the objects with destructors, and lets sweeping begin.
    pub(super) fn bury_the_dead(&mut self) {
        let runtime = self.runtime;
        self.timed(Phase::Weak, |_| weak::clear_dead(&runtime.heap));
        self.timed(Phase::Dying, |cycle| {
            dying::flag(runtime, &mut cycle.driver.marker);
            // Whatever their destructors may read has to last one more collection, as they do.
            runtime.claims.loose_ends(&runtime.heap).for_each(|words| {
                cycle.driver.marker.scan_again(words);
                cycle.driver.unload(cycle.helpers);
            });
            cycle.driver.finish(cycle.helpers, None);
        });
        self.survey.dying += runtime.work.scanned() - self.survey.scanned;
        self.survey.time = self
            .report
            .phases()
            .filter(|(phase, _)| !matches!(phase, Phase::Stop | Phase::Track))
            .map(|(_, time)| time)
            .sum();
        if self.report.concurrent {
            // In one pause, all the crew would have marked, and nothing would have been scanned twice.
            self.survey.time =
                self.survey.time * (1 + self.helpers as u32) / (1 + self.crew as u32) * 3 / 4;
        }
        let budget = runtime.pacer.plan_next(runtime, &self.survey);
        runtime.heap.space.lock().flip(budget);
    }

    /// Frees what destructors have left, lets the next ones run, and tells the program.
    pub(super) fn end(&mut self) {
        let runtime = self.runtime;
        self.timed(Phase::Sweep, |_| {
            quarantine::release_unreached(&runtime.heap)
        });
        runtime.heap.owned.reset_growth();
        dying::release(runtime);
        self.report.duration = self.report.start.elapsed();
        self.report.live_bytes =
            self.survey.scanned - self.survey.owned_scanned + self.survey.atomic;
        self.report.heap_bytes = runtime.heap.tables.residency.bytes();
        runtime.history.record(self.report.clone());
        runtime.background.collected();
        runtime.pacer.end_race();
    }

    pub(super) fn timed<R>(&mut self, phase: Phase, body: impl FnOnce(&mut Self) -> R) -> R {
        let start = Instant::now();
        let result = body(self);
        self.report.add_time(phase, start.elapsed());
        result
    }
}
