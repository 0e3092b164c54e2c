//! A young collection: one pause that takes every marked cell for alive.
//!
//! An old cell can only point to a young one if it has been written since it became old. So the roots
//! and the old cells on written pages lead to every young cell that is alive.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::client_steps;
use super::{Cycle, Schedule};
use crate::collector::finalize::orphans;
use crate::collector::{Failure, Roots};
use crate::heap::{Kind, Scope, sweep};
use crate::platform::thread;
use crate::policy::YoungCost;
use crate::stats::Phase;

/// The schedule.
pub(super) struct Young<'a>(pub &'a Roots<'a>);

impl Schedule for Young<'_> {
    fn start_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        let (heap, pool, open_pages) = (cycle.heap, cycle.pool, &cycle.collector.open_pages);
        // Read here, since a client's thread may be doing the stop of a cycle that another began.
        let start = thread::cpu_time();
        pool.is_sparing.store(!cycle.plan.promotes, SeqCst);
        cycle.timed(Phase::Track, |cycle| {
            if !open_pages.list(cycle.hired) {
                return Err(Failure::NotYoung);
            }
            open_pages.for_each_old_part(|part| {
                cycle.young_cost.rescanned += part.len();
                pool.add_pages(part);
            });
            Ok(())
        })?;
        cycle.young_cost.walk = thread::cpu_time() - start;
        heap.blocks_within(Scope::Young, &Kind::OWNED_SCANNED)
            .for_each(|block| heap.tables.reset_notes(block));
        cycle.mark_roots(self.0)?;
        // Time that the thread has spent without a processor is no reason to give up.
        let used = || thread::cpu_time() - start;
        while let Some(patience) = cycle.plan.patience {
            let left = patience.checked_sub(used()).ok_or(Failure::NotYoung)?;
            if client_steps::mark_in_stop(cycle, Some(Instant::now() + left)) {
                break;
            }
        }
        Ok(())
    }

    fn finish_marking(&mut self, cycle: &mut Cycle<'_>) -> Result<(), Failure> {
        let open_pages = &cycle.collector.open_pages;
        cycle.allocate_black();
        cycle.terminate_with_orphans(self.0);
        if cycle.plan.promotes {
            cycle.young_cost.faults = cycle.timed(Phase::Track, |_| open_pages.protect(false));
        }
        Ok(())
    }

    fn sweep(&mut self, cycle: &mut Cycle<'_>) {
        let stranded = cycle.timed(Phase::Sweep, |cycle| {
            cycle.caches.runs().for_each(|run| run.give_up_slab());
            sweep::sweep_young(&mut cycle.heap.space.lock())
        });
        cycle.young_cost.promoted = cycle.survey.collected() + stranded;
    }
}

/// What a young collection that is ending has taken.
pub(super) fn cost_of(cycle: &Cycle<'_>) -> YoungCost {
    let phases = cycle.report.phases();
    let fixed = phases.filter(|(phase, _)| matches!(phase, Phase::Stop | Phase::Roots));
    // The clock also counts the time that other programs had the processor.
    let busy = thread::cpu_time() - cycle.start_cpu_time;
    let overhead = busy.min(fixed.map(|(_, time)| time).sum());
    YoungCost {
        overhead,
        pause: cycle.report.duration.min(busy + overhead),
        ..cycle.young_cost
    }
}

/// Owned cells are used again without their blocks becoming young, but not without a write.
pub(super) fn consider_written_orphans(cycle: &mut Cycle<'_>) {
    let tables = cycle.heap.tables;
    (cycle.collector.open_pages.parts()).for_each(|(block, part)| {
        if block.kind.is_owned_scanned() && !tables.is_young(block) {
            orphans(tables, block, block.cells_touching(&part))
                .for_each(|orphan| cycle.worker.marker.consider(orphan));
        }
    });
}
