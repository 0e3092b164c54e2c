//! Each collection sets a *budget*: the bytes that may be allocated before the next. It is
//! proportional to what the collection had to do, so the cost for each byte allocated is constant.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use crate::heap::Heap;
use crate::{client, settings};

pub(super) const MIN_BUDGET: usize = 4 << 20;
/// The budget for 100 live bytes that have to be scanned.
const SCANNED_PERCENT: usize = 70;
/// And for 100 that do not, and so cost a collection little.
const UNSCANNED_PERCENT: usize = 35;
/// Memory is cheap in small amounts, so the first this many live bytes of each sort count double.
const CHEAP_BYTES: usize = 32 << 20;
/// How much of the budget is left when a concurrent collection begins.
pub(super) const RUNWAY_PERCENT: usize = 40;
/// A heap with less than this to scan is marked before a second thread could be of use.
const PARALLEL_BYTES: usize = 2 << 20;
/// What any collection costs.
const OVERHEAD: Duration = Duration::from_micros(20);
/// The cost of marking, until it has been measured.
const FIRST_PICOS_PER_BYTE: usize = 400;

pub(super) fn percent(bytes: usize, percent: usize) -> usize {
    bytes / 100 * percent
}

/// How a collection marks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Only the young cells, in one pause.
    Young,
    /// All in one pause.
    Stopped,
    /// While the program runs.
    Concurrent,
}

/// What a collection found, in bytes.
#[derive(Default)]
pub struct Survey {
    /// Reachable and scanned, collected or owned.
    pub scanned: usize,
    /// The owned part of that.
    pub owned_scanned: usize,
    /// Reachable, collected and not scanned.
    pub atomic: usize,
    /// Reachable, owned and not scanned.
    pub owned_atomic: usize,
    /// Read only for the sake of destructors.
    pub dying: usize,
    /// The pacer's count of allocation when the collection began to allocate black.
    pub allocated: usize,
    /// How long the work would have stopped the world.
    pub time: Duration,
}

impl Survey {
    /// All that is reachable.
    pub fn live(&self) -> usize {
        self.scanned + self.atomic + self.owned_atomic
    }

    /// The collected part of that.
    pub fn collected(&self) -> usize {
        self.scanned - self.owned_scanned + self.atomic
    }
}

/// How far a thread has got ahead of a concurrent collection.
#[derive(Debug, PartialEq, Eq)]
pub enum Lead {
    /// Not at all.
    None,
    /// It should give up a share of its time.
    Some,
    /// It should give up a slice at each safepoint.
    Far,
    /// It must not allocate more.
    TooFar,
}

/// The state of pacing. Only the collector changes the plan.
pub struct Pacer {
    heap: &'static Heap,
    /// Whether concurrent marking cannot be had.
    pub has_fallen_back: AtomicBool,
    /// Collected bytes allocated since the last full collection, less what young ones have freed.
    allocated: AtomicUsize,
    budget: AtomicUsize,
    last_live: AtomicUsize,
    /// The pressure at which a young collection is due, or 0 if the next is to be a full one.
    young_at: AtomicUsize,
    /// The live bytes that the last collection scanned, and all that the next is expected to deal with.
    last_scanned: AtomicUsize,
    next_work: AtomicUsize,
    last_dying: AtomicUsize,
    picos_per_byte: AtomicUsize,
    /// The cgroup's memory limit.
    ceiling: AtomicUsize,
    /// Whether a concurrent collection has been asked for or is marking, and the pressure then.
    is_marking: AtomicBool,
    marking_start: AtomicUsize,
    is_throttled: AtomicBool,
}

impl Pacer {
    /// For an empty heap.
    pub fn new(heap: &'static Heap) -> Self {
        Self {
            heap,
            has_fallen_back: AtomicBool::new(false),
            allocated: AtomicUsize::new(0),
            budget: AtomicUsize::new(MIN_BUDGET),
            last_live: AtomicUsize::new(0),
            young_at: AtomicUsize::new(0),
            last_scanned: AtomicUsize::new(0),
            next_work: AtomicUsize::new(MIN_BUDGET),
            last_dying: AtomicUsize::new(0),
            picos_per_byte: AtomicUsize::new(FIRST_PICOS_PER_BYTE),
            ceiling: AtomicUsize::new(usize::MAX),
            is_marking: AtomicBool::new(false),
            marking_start: AtomicUsize::new(0),
            is_throttled: AtomicBool::new(false),
        }
    }

    pub fn set_ceiling(&self, bytes: usize) {
        self.ceiling.store(bytes, Relaxed);
    }

    pub fn charge(&self, bytes: usize) {
        self.allocated.fetch_add(bytes, Relaxed);
    }

    pub fn allocated(&self) -> usize {
        self.allocated.load(Relaxed)
    }

    /// How much may be charged between one collection and the next.
    pub fn budget(&self) -> usize {
        self.budget.load(Relaxed)
    }

    /// Takes back the charge for objects that have been freed between two full collections.
    pub fn refund(&self, bytes: usize) {
        (self.allocated).update(Relaxed, Relaxed, |allocated| {
            allocated.saturating_sub(bytes)
        });
    }

    /// How much of the budget has been spent.
    pub fn pressure(&self) -> usize {
        self.allocated() + self.heap.owned.growth()
    }

    /// The bytes that a collection would have to deal with now.
    fn expected_work(&self) -> usize {
        self.next_work.load(Relaxed) + self.pressure().saturating_sub(self.budget.load(Relaxed))
    }

    /// Whether the part of that which is marking should be shared between threads.
    pub fn is_worth_sharing(&self) -> bool {
        let marking = self
            .expected_work()
            .saturating_sub(self.last_dying.load(Relaxed));
        // Before the first collection it is a guess, and a small program should start no thread.
        marking
            >= PARALLEL_BYTES
                * if self.last_scanned.load(Relaxed) == 0 {
                    3
                } else {
                    1
                }
    }

    /// How a full collection should mark now.
    pub fn mode(&self) -> Mode {
        let nanos = self.expected_work() / 1000 * self.picos_per_byte.load(Relaxed);
        // The prediction is rough, so it has to fit with room to spare.
        let fits = settings::pause_target()
            .is_none_or(|target| OVERHEAD + Duration::from_nanos(nanos as u64) <= target / 4 * 3);
        if fits || self.has_fallen_back.load(Relaxed) {
            Mode::Stopped
        } else {
            Mode::Concurrent
        }
    }

    /// The collection that should begin now, if any.
    pub fn due(&self) -> Option<Mode> {
        let (pressure, budget) = (self.pressure(), self.allowance());
        if let young_at @ 1.. = self.young_at.load(Relaxed) {
            return (pressure >= young_at).then_some(Mode::Young);
        }
        let mode = (pressure >= percent(budget, 100 - RUNWAY_PERCENT)).then(|| self.mode())?;
        (mode == Mode::Concurrent || pressure >= budget).then_some(mode)
    }

    /// Has a young collection come after `bytes` more, or none come.
    pub fn plan_young(&self, bytes: Option<usize>) {
        self.young_at
            .store(bytes.map_or(0, |bytes| self.pressure() + bytes), Relaxed);
    }

    /// The budget, or more if a client has been promised a larger heap.
    pub fn allowance(&self) -> usize {
        let promised = client::get().map_or(0, |client| client.least_heap());
        self.budget()
            .max(promised.saturating_sub(self.last_live.load(Relaxed)))
    }

    /// The size that the heap should stay below.
    pub fn limit(&self) -> usize {
        self.heap
            .limit()
            .min(percent(self.ceiling.load(Relaxed), 80))
    }

    /// Sets the next budget from what a collection found, and returns it.
    pub fn plan_next(&self, survey: &Survey) -> usize {
        let unscanned = survey.atomic + survey.owned_atomic;
        let extra = client::get().map_or(0, |client| client.extra_work());
        let budget = budget_for(survey.scanned + extra, unscanned, self.limit());
        self.budget.store(budget, Relaxed);
        self.last_live.store(survey.scanned + unscanned, Relaxed);
        self.allocated.fetch_sub(survey.allocated, Relaxed);

        let work = survey.scanned + survey.dying;
        self.last_dying.store(survey.dying, Relaxed);
        let growth = survey
            .scanned
            .saturating_sub(self.last_scanned.swap(survey.scanned, Relaxed));
        self.next_work
            .store(work + (2 * growth).min(budget), Relaxed);
        if work >= MIN_BUDGET / 4 {
            // A slow collection may only have lost its processor, so bad news counts for less.
            let (old, new) = (
                self.picos_per_byte.load(Relaxed),
                survey.time.as_nanos() as usize * 1000 / work,
            );
            self.picos_per_byte.store(
                if new < old {
                    (old + new) / 2
                } else {
                    (3 * old + new.min(4 * old)) / 4
                }
                .max(10),
                Relaxed,
            );
        }
        budget
    }

    /// After a collection that failed, puts the next one off for twice as long.
    pub fn postpone(&self) {
        self.budget
            .store(self.budget.load(Relaxed).max(2 * self.pressure()), Relaxed);
    }

    /// Whether the program is being paced against a concurrent collection.
    #[inline]
    pub fn is_marking(&self) -> bool {
        self.is_marking.load(Relaxed)
    }

    pub fn start_marking(&self) {
        if !self.is_marking() {
            self.marking_start.store(self.pressure(), Relaxed);
            self.is_marking.store(true, Relaxed);
        }
    }

    /// Lets the program run freely.
    pub fn end_marking(&self) {
        self.is_marking.store(false, Relaxed);
        self.throttle(false);
    }

    /// See [`Self::throttle`].
    #[inline]
    pub fn is_throttled(&self) -> bool {
        self.is_throttled.load(Relaxed)
    }

    /// While it is throttled, every safepoint costs a slice. Returns whether it was on.
    pub fn throttle(&self, on: bool) -> bool {
        self.is_throttled.swap(on, Relaxed)
    }

    /// Compares the part of the runway that the program has used with the bytes `scanned` so far.
    pub fn lead(&self, scanned: usize) -> Lead {
        let start = self.marking_start.load(Relaxed);
        let used = self.pressure().saturating_sub(start);
        let runway = percent(self.budget(), RUNWAY_PERCENT);
        // Where memory allows, the heap rather grows than that the program all but stops.
        let room = (self.limit()).saturating_sub(self.last_live.load(Relaxed) + start);
        let overrun = (room / 2).min(self.budget()).max(runway);
        let progress = (scanned * 100 / self.last_scanned.load(Relaxed).max(1)).min(100);
        if !self.is_marking() {
            Lead::None
        } else if used > overrun + runway + 8 * MIN_BUDGET {
            Lead::TooFar
        } else if self.is_throttled() || used > percent(overrun, 20 + progress) {
            Lead::Far
        } else if used > percent(runway, 20 + progress) {
            Lead::Some
        } else {
            Lead::None
        }
    }
}

/// The budget for these live bytes, in a heap that should stay below `limit`.
fn budget_for(scanned: usize, unscanned: usize, limit: usize) -> usize {
    let live = scanned + unscanned;
    let [scanned, unscanned] = [scanned, unscanned].map(|bytes| bytes + bytes.min(CHEAP_BYTES));
    let wanted =
        (percent(scanned, SCANNED_PERCENT) + percent(unscanned, UNSCANNED_PERCENT)).max(MIN_BUDGET);
    // Near the limit collections come ever faster, but only up to a point.
    wanted.min(
        limit
            .saturating_sub(live)
            .max(live / 16)
            .max(MIN_BUDGET / 16),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::memory::Reservation;

    const MIB: usize = 1 << 20;

    #[test]
    fn a_thread_is_held_back_by_degrees_and_sooner_near_the_limit() {
        let leads = |ceiling| {
            let mut space = Reservation::new(32 << 20).unwrap();
            let heap = Heap::new(&mut space, 16 << 20);
            let pacer = Pacer::new(space.keep(heap));
            pacer.set_ceiling(ceiling);
            pacer.start_marking();
            [MIB / 4, MIB / 4, MIB / 2, 40 * MIB].map(|bytes| {
                pacer.charge(bytes);
                pacer.lead(0)
            })
        };
        assert_eq!(
            leads(usize::MAX),
            [Lead::None, Lead::Some, Lead::Far, Lead::TooFar]
        );
        assert_eq!(
            leads(4 * MIB),
            [Lead::None, Lead::Far, Lead::Far, Lead::TooFar]
        );
    }

    #[test]
    fn the_budget_grows_with_the_live_size_but_not_past_the_limit() {
        assert_eq!(budget_for(0, 0, usize::MAX), MIN_BUDGET);
        assert_eq!(budget_for(968 * MIB, 0, usize::MAX), 700 * MIB);
        assert_eq!(budget_for(1000 * MIB, 0, 1200 * MIB), 200 * MIB);
        assert_eq!(budget_for(1600 * MIB, 0, 1200 * MIB), 100 * MIB);
    }
}
