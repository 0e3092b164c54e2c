//! Whether young collections pay, and how much may be allocated between two of them.
//!
//! Each one earns what full collections would have spent on the bytes that it freed, and pays for its
//! pause and for the page faults before it. When the balance runs out they stop, and are tried again
//! after ever more full collections.

use std::time::Duration;

use super::budget::{MIN_BUDGET, percent};
use super::forecast::PARALLEL_BYTES;
use super::{Config, Facts, Sampled, Survey, YoungCost};

/// With less than this to scan, a full collection is as cheap as a young one.
const WORTHWHILE_BYTES: usize = 1 << 20;
/// A heap that keeps more than this share of what is allocated is still being built, or has little young garbage.
const GROWING_PERCENT: usize = 60;
/// A small nursery stays in the cache. It has this many bytes for each nanosecond that a collection
/// takes whatever its size, and this many for each byte that survives.
const BYTES_PER_NANO: usize = 30;
const BYTES_PER_SURVIVOR: usize = 50;
/// The most that the first of those gives. Beyond it, the pause grows and the nursery no longer fits the cache.
const CACHED_BYTES: usize = 16 << 20;
/// Below this, the fixed cost of a collection outweighs the cache.
pub(super) const MIN_NURSERY: usize = MIN_BUDGET / 4;
/// However much survives, the nursery grows no larger.
const MAX_NURSERY: usize = 64 << 20;
/// What a write to a protected page costs the program.
const FAULT: Duration = Duration::from_nanos(1500);
/// What a young collection costs at least, and what it adds for each MiB of page tables to walk.
const OVERHEAD: Duration = Duration::from_micros(50);
const WALK_PER_MIB: Duration = Duration::from_nanos(700);
/// In a heap of this size, that walk takes longer than waking another thread.
const LONG_WALK_BYTES: usize = 256 << 20;
/// The most full collections between two trials, so that a program that changes its ways is noticed.
const MAX_SKIPS: u32 = 32;

/// The longest that a young collection may mark. It leaves a quarter of the target for the rest of the pause.
pub(super) fn patience(config: &Config) -> Option<Duration> {
    let target = config.pause_target.filter(|_| !config.is_stressed)?;
    Some(target / 4 * 3)
}

/// When to try young collections.
#[derive(Clone, Default)]
pub(super) struct Trials {
    /// Set to have a trial after the next full collection, whatever has been learnt.
    pub is_wanted: bool,
    /// How many full collections are to pass without a trial, and how many after the next failed one.
    skips: u32,
    next_skips: u32,
}

impl Trials {
    /// Whether young collections should follow a full one that found this. Since the one before, the live
    /// size has had this `growth`, and so many bytes have been `allocated`.
    pub fn is_due(
        &mut self,
        survey: &Survey,
        growth: usize,
        allocated: usize,
        facts: &Facts,
    ) -> bool {
        let config = &facts.config;
        let walk = WALK_PER_MIB * (facts.extent >> 20) as u32;
        let fits = (config.pause_target).is_none_or(|target| OVERHEAD + walk < target / 3);
        // The first one clears up after this collection's destructors, which takes about half as long as its claims.
        let can_clear_up =
            patience(config).is_none_or(|patience| survey.finalizing / 2 <= patience);
        // Old slabs with small gaps are left unused, which a heap near its limit cannot afford.
        let could_pay = survey.scanned >= WORTHWHILE_BYTES && survey.live() < config.limit / 2;
        let Sampled { bytes, dead } = survey.sampled;
        let is_promising = growth <= percent(allocated, GROWING_PERCENT)
            && bytes - dead <= percent(bytes, GROWING_PERCENT)
            && self.skips == 0;
        let is_wanted = std::mem::take(&mut self.is_wanted);
        self.skips = self.skips.saturating_sub(1);
        match config.is_stressed {
            true => fits || config.generational.is_some(),
            false => fits && can_clear_up && could_pay && (is_promising || is_wanted),
        }
    }

    /// Notes that young collections have not paid. A trial that `was_costly` is not repeated soon.
    pub fn fail(&mut self, was_costly: bool) {
        let least = if was_costly { MAX_SKIPS } else { 1 };
        self.next_skips = (2 * self.next_skips).clamp(least, MAX_SKIPS);
        self.skips = self.next_skips - 1;
    }

    /// Notes that they have.
    pub fn succeed(&mut self) {
        self.next_skips = 0;
    }
}

/// The state of young collections while they go on. Amounts are in bytes.
#[derive(Clone, Default)]
pub(super) struct Nursery {
    pub size: usize,
    /// The time that they have saved. It is capped, so that old savings do not hide a change.
    pub balance: Duration,
    /// Whether the last full collection was audited. An audit of young cells rests on what that noted.
    pub is_audited: bool,
    /// How much of the budget was spent after the last collection, and the collected part of that.
    pub floor: usize,
    pub promoted: usize,
    /// What they have freed since the last full collection, and how many there were.
    pub freed: usize,
    pub count: usize,
    /// What the last one scanned of young cells, and of pages with old ones.
    pub scanned: usize,
    pub rescanned: usize,
}

impl Nursery {
    /// After a full collection that took `time`, and left so much of the budget `spent`. If there were young
    /// collections `before` it, they go on as they were.
    pub fn new(before: Option<&Self>, time: Duration, spent: usize, is_audited: bool) -> Self {
        Self {
            size: before.map_or(MIN_BUDGET, |before| before.size),
            balance: before.map_or(time / 4, |before| before.balance),
            is_audited,
            floor: spent,
            ..Self::default()
        }
    }

    /// Whether the next collection has enough to scan, or enough page tables to walk, for several threads.
    pub fn is_worth_sharing(&self, facts: &Facts) -> bool {
        self.scanned + self.rescanned >= PARALLEL_BYTES || facts.extent >= LONG_WALK_BYTES
    }

    /// Adds what a collection has `earned` to the balance, less its `cost`. Returns whether any is left.
    pub fn pay(&mut self, earned: Duration, cost: &YoungCost, full_time: Duration) -> bool {
        let left = (self.balance + earned).checked_sub(cost.pause + FAULT * cost.faults as u32);
        self.balance = left.unwrap_or_default().min(2 * full_time);
        left.is_some()
    }

    /// Fits the size to a collection that came after `used` bytes.
    pub fn resize(&mut self, used: usize, cost: &YoungCost, patience: Option<Duration>) {
        let fixed = cost.overhead + cost.walk;
        let for_time = fixed.as_nanos() as usize * BYTES_PER_NANO;
        let cheap = (for_time.min(CACHED_BYTES) + cost.promoted * BYTES_PER_SURVIVOR)
            .clamp(MIN_BUDGET, MAX_NURSERY);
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
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The size at which the nursery settles, if `walk` is a part of each long pause.
    fn size_with(walk: Duration) -> usize {
        let mut nursery = Nursery::new(None, Duration::ZERO, 0, false);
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
        assert!(size_with(Duration::from_millis(4)) >= CACHED_BYTES);
    }
}
