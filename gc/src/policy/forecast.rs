//! How long the next full collection will take, which decides whether it may stop the world.

use std::time::Duration;

use super::budget::MIN_BUDGET;
use super::{Config, Survey};

/// What any collection costs.
const OVERHEAD: Duration = Duration::from_micros(20);
/// The cost of marking until it has been measured, and the least that is believed.
const FIRST_PICOS_PER_BYTE: usize = 400;
const LEAST_PICOS_PER_BYTE: usize = 10;
/// The time of a collection with less work than this is mostly overhead.
const MEASURABLE_BYTES: usize = 1 << 20;
/// A heap with less than this to scan is marked before a second thread could be of use.
pub(super) const PARALLEL_BYTES: usize = 2 << 20;

/// What the last full collections say about the next.
#[derive(Clone)]
pub(super) struct Forecast {
    /// The live bytes that the last one scanned, and those that it read for destructors.
    pub scanned: usize,
    dying: usize,
    /// How many more the next one is expected to find alive.
    growth: usize,
    picos_per_byte: usize,
}

impl Forecast {
    /// Before the first collection, all that has been allocated may be alive.
    pub const FIRST: Self = Self {
        scanned: 0,
        dying: 0,
        growth: MIN_BUDGET,
        picos_per_byte: FIRST_PICOS_PER_BYTE,
    };

    /// Learns from a full collection, after which this `budget` may be allocated.
    pub fn learn(&mut self, survey: &Survey, budget: usize) {
        self.growth = (2 * survey.scanned.saturating_sub(self.scanned)).min(budget);
        (self.scanned, self.dying) = (survey.scanned, survey.dying);
        let work = self.scanned + self.dying;
        if work >= MEASURABLE_BYTES {
            let old = self.picos_per_byte;
            let new = survey.time.as_nanos() as usize * 1000 / work;
            // A slow collection may only have lost its processor, so bad news counts for less.
            let blend = match new < old {
                true => (old + new) / 2,
                false => (3 * old + new.min(4 * old)) / 4,
            };
            self.picos_per_byte = blend.max(LEAST_PICOS_PER_BYTE);
        }
    }

    /// Whether the marking should be shared between threads, with `excess` bytes allocated beyond the budget.
    pub fn is_worth_sharing(&self, excess: usize) -> bool {
        // Before the first collection it is a guess, and a small program should start no thread.
        let caution = if self.scanned == 0 { 3 } else { 1 };
        self.scanned + self.growth + excess >= PARALLEL_BYTES * caution
    }

    /// Whether one pause would meet the target. The forecast is rough, so it has to with room to spare.
    pub fn fits(&self, excess: usize, config: &Config) -> bool {
        let work = self.scanned + self.dying + self.growth + excess;
        let time = Duration::from_nanos((work / 1000 * self.picos_per_byte) as u64);
        (config.pause_target).is_none_or(|target| OVERHEAD + time <= target / 4 * 3)
    }
}
