//! Whether young collections pay, and how much may be allocated between two of them.
//!
//! Each one earns what full collections would have spent on the bytes that it freed, and pays for its
//! pause and for the page faults before it. When the balance runs out they stop, and are tried again
//! after ever more full collections.

use std::time::{Duration, Instant};

use super::pacer::{MIN_BUDGET, Pacer, RUNWAY_PERCENT, Survey, percent};
use crate::settings;

/// With less than this to scan, a full collection is as cheap as a young one.
const WORTHWHILE_BYTES: usize = 1 << 20;
/// A heap that keeps more than this share of what is allocated is still being built.
const GROWING_PERCENT: usize = 60;
/// A small nursery stays in the cache. It has this many bytes for each nanosecond that a collection
/// takes whatever its size, and this many for each byte that survives.
const BYTES_PER_NANO: usize = 30;
const BYTES_PER_SURVIVOR: usize = 50;
const MIN_NURSERY: usize = MIN_BUDGET / 4;
const MAX_NURSERY: usize = 64 << 20;
/// What a write to a protected page costs the program.
const FAULT: Duration = Duration::from_nanos(1500);
/// What a young collection costs at least, and what it adds for each MiB of page tables to walk.
const OVERHEAD: Duration = Duration::from_micros(50);
const WALK_PER_MIB: Duration = Duration::from_nanos(700);
/// Old garbage waits no longer than it takes to allocate this many budgets.
const BUDGETS_PER_FULL: usize = 64;
/// An idle program gets a full collection after this long, and after this many times the last one took.
const IDLE: Duration = Duration::from_secs(1);
const IDLE_FACTOR: u32 = 20;
const MAX_SKIPS: u32 = 32;

/// What a young collection took.
#[derive(Default)]
pub struct YoungCost {
    pub pause: Duration,
    /// The part of it that went on stopping threads and on roots.
    pub overhead: Duration,
    /// And the part that went on listing the written pages. A smaller nursery would shorten neither.
    pub walk: Duration,
    /// The old pages that had been written.
    pub faults: usize,
    /// The bytes that are now old, and the free ones among them that cannot be used.
    pub promoted: usize,
}

/// The plan for young collections. It belongs to whichever thread is collecting.
#[derive(Default)]
pub struct Nursery {
    /// Whether the marks and the write protection allow a young collection.
    is_open: bool,
    /// Set when write tracking cannot be had.
    pub is_unavailable: bool,
    /// Set to have young collections follow the next full one, whatever was learnt of them.
    pub is_wanted: bool,
    size: usize,
    /// The pacer's pressure after the last collection, and the collected part of it.
    floor: usize,
    promoted: usize,
    /// What young collections have freed since the last full one, and how many there were.
    freed: usize,
    count: usize,
    last_live: usize,
    full_time: Duration,
    /// When the last full collection ended, and the last of any kind.
    ends: Option<[Instant; 2]>,
    balance: Duration,
    /// How many full collections are to pass without a trial, and how many after the next failed one.
    skips: u32,
    next_skips: u32,
}

impl Nursery {
    /// Whether the next collection can be a young one.
    pub fn is_open(&self) -> bool {
        self.is_open && settings::generational()
    }

    /// How many young collections there have been since the last full one.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The longest that a young collection may mark before it is given up.
    pub fn patience() -> Option<Duration> {
        settings::pause_target()
            .filter(|_| settings::stress().is_none())
            .map(|target| target / 4 * 3)
    }

    /// Decides whether young collections should follow the full one that found this.
    pub fn should_open(&mut self, pacer: &Pacer, survey: &Survey, heap_bytes: usize) -> bool {
        let growth = survey
            .live()
            .saturating_sub(std::mem::replace(&mut self.last_live, survey.live()));
        let is_growing = growth > percent(self.freed + pacer.pressure(), GROWING_PERCENT);
        let walk = WALK_PER_MIB * (heap_bytes >> 20) as u32;
        let fits = settings::pause_target().is_none_or(|target| OVERHEAD + walk < target / 3);
        // Old slabs with small gaps are left unused, which a heap near its limit cannot afford.
        let could_pay = survey.scanned >= WORTHWHILE_BYTES && survey.live() < pacer.limit() / 2;
        let is_skipped = self.skips > 0;
        self.skips = self.skips.saturating_sub(1);
        let is_promising = std::mem::take(&mut self.is_wanted) || !is_growing && !is_skipped;
        let is_useful = match settings::stress() {
            Some(_) => fits || settings::generational_as_set().is_some(),
            None => fits && could_pay && is_promising,
        };
        settings::generational() && !self.is_unavailable && is_useful
    }

    /// Plans what follows a full collection, which would have stopped the world for `time`.
    pub fn after_full(&mut self, pacer: &Pacer, time: Duration, is_open: bool) {
        if !self.is_open {
            (self.balance, self.size) = (time / 4, MIN_BUDGET);
        }
        (self.is_open, self.full_time) = (is_open, time);
        (self.promoted, self.freed, self.count) = (0, 0, 0);
        self.ends = Some([Instant::now(); 2]);
        self.plan(pacer);
    }

    /// Plans what follows a young collection, which began at this `pressure` with these collected bytes
    /// `allocated`.
    pub fn after_young(
        &mut self,
        pacer: &Pacer,
        pressure: usize,
        allocated: usize,
        cost: &YoungCost,
    ) {
        let used = pressure.saturating_sub(self.floor);
        self.promoted = (self.promoted + cost.promoted).min(allocated);
        pacer.refund(allocated - self.promoted);
        let freed = pressure.saturating_sub(pacer.pressure());
        (self.freed, self.count) = (self.freed + freed, self.count + 1);
        self.ends = self.ends.map(|[full, _]| [full, Instant::now()]);
        // One that came early says nothing about the program.
        if used >= MIN_NURSERY && settings::stress().is_none() {
            let earned = self
                .full_time
                .mul_f64(freed as f64 / pacer.allowance() as f64);
            let Some(balance) =
                (self.balance + earned).checked_sub(cost.pause + FAULT * cost.faults as u32)
            else {
                return self.give_up(pacer);
            };
            if balance >= self.full_time {
                self.next_skips = 0;
            }
            self.balance = balance.min(2 * self.full_time);
            self.resize(used, cost, Self::patience());
        }
        if self.freed > BUDGETS_PER_FULL * pacer.allowance() {
            pacer.charge(pacer.allowance());
        }
        self.plan(pacer);
    }

    /// Stops young collections, until a later full collection has another try.
    pub fn give_up(&mut self, pacer: &Pacer) {
        self.close(pacer);
        self.next_skips = (2 * self.next_skips).clamp(1, MAX_SKIPS);
        self.skips = self.next_skips - 1;
    }

    /// Stops them for a reason that is not the program's doing.
    pub fn close(&mut self, pacer: &Pacer) {
        self.is_open = false;
        pacer.plan_young(None);
    }

    /// Whether old garbage may be waiting, and if so whether the program has been idle long enough for a
    /// full collection.
    pub fn is_idle(&self) -> Option<bool> {
        let [full, last] = self.ends.filter(|_| self.count > 0)?;
        Some(last.elapsed() >= IDLE && full.elapsed() >= self.full_time * IDLE_FACTOR)
    }

    fn resize(&mut self, used: usize, cost: &YoungCost, patience: Option<Duration>) {
        let fixed = cost.overhead + cost.walk;
        let for_time = fixed.as_nanos() as usize * BYTES_PER_NANO;
        let cheap = (for_time + cost.promoted * BYTES_PER_SURVIVOR).clamp(MIN_BUDGET, MAX_NURSERY);
        let brief = patience.map_or(usize::MAX, |patience| {
            let [left, taken] = [patience, cost.pause].map(|time| time.saturating_sub(fixed));
            (used as f64 * left.div_duration_f64(2 * taken)) as usize
        });
        // With less, the program would hardly run between the pauses, and they would be no shorter.
        let least = (for_time / 6).clamp(MIN_NURSERY, MAX_NURSERY);
        // It shrinks at once for a long pause, but a slow collection may only have lost its processor.
        self.size = ((3 * self.size + cheap.min(4 * self.size)) / 4)
            .min(brief)
            .max(least);
    }

    /// The nursery is part of the budget. Once what is old has used up the rest, a full collection follows.
    fn plan(&mut self, pacer: &Pacer) {
        self.floor = pacer.pressure();
        let has_room = self.floor < percent(pacer.allowance(), 100 - RUNWAY_PERCENT);
        pacer.plan_young(
            (self.is_open && has_room).then(|| self.size.min(pacer.allowance() - self.floor)),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;
    use crate::os::memory::Reservation;

    /// How many of 100 young collections take place, if each frees its nursery after so many faults.
    fn collections_with(faults: usize) -> usize {
        let mut space = Reservation::new(32 << 20).unwrap();
        let heap = Heap::new(&mut space, 16 << 20);
        let (pacer, mut nursery) = (Pacer::new(space.keep(heap)), Nursery::default());
        nursery.after_full(&pacer, Duration::from_millis(4), true);
        let cost = YoungCost {
            pause: Duration::from_micros(100),
            faults,
            ..YoungCost::default()
        };
        let collect = |_: &usize| {
            pacer.charge(MIN_NURSERY);
            nursery.after_young(&pacer, pacer.pressure(), pacer.allocated(), &cost);
            nursery.is_open
        };
        (0..100).take_while(collect).count()
    }

    #[test]
    fn young_collections_go_on_only_while_they_pay_for_their_faults() {
        assert_eq!(collections_with(10), 100);
        assert!(collections_with(1000) < 3);
    }

    /// The size at which the nursery settles, if `walk` is a part of each long pause.
    fn size_with(walk: Duration) -> usize {
        let mut nursery = Nursery {
            size: MIN_BUDGET,
            ..Nursery::default()
        };
        let patience = Duration::from_millis(8);
        let cost = YoungCost {
            pause: patience * 5 / 8,
            walk,
            ..YoungCost::default()
        };
        (0..50).for_each(|_| nursery.resize(nursery.size, &cost, Some(patience)));
        nursery.size
    }

    #[test]
    fn the_nursery_shrinks_only_if_that_shortens_the_pause() {
        assert_eq!(size_with(Duration::ZERO), MIN_NURSERY);
        assert!(size_with(Duration::from_millis(4)) > MAX_NURSERY / 2);
    }

    #[test]
    fn a_full_collection_comes_although_young_ones_free_everything() {
        let mut space = Reservation::new(32 << 20).unwrap();
        let heap = Heap::new(&mut space, 16 << 20);
        let (pacer, mut nursery) = (Pacer::new(space.keep(heap)), Nursery::default());
        nursery.after_full(&pacer, Duration::from_millis(4), true);
        let cost = YoungCost::default();
        for _ in 0..=BUDGETS_PER_FULL {
            assert!(pacer.due().is_none());
            pacer.charge(pacer.allowance());
            nursery.after_young(&pacer, pacer.pressure(), pacer.allocated(), &cost);
        }
        assert!(nursery.is_open && pacer.due().is_some());
    }
}
