//! The *budget*: the bytes that may be allocated between two full collections.
//!
//! It is in proportion to what a collection has to do, so the cost for each byte allocated is constant.

use super::{Config, Survey};

/// With less, stopping threads and reading roots would cost more than the marking.
pub(super) const MIN_BUDGET: usize = 4 << 20;
/// The least that is left to a program whose settings ask for a smaller heap than that.
const TINY_BUDGET: usize = 256 << 10;
/// The budget for 100 live bytes that have to be scanned. It keeps the heap below twice the live size.
const SCANNED_PERCENT: usize = 60;
/// And for 100 that do not, and so cost a collection little.
const UNSCANNED_PERCENT: usize = 30;
/// Memory is cheap in small amounts, so the first this many live bytes of each sort count double.
const CHEAP_BYTES: usize = 16 << 20;
/// Near the limit collections come ever faster, but leave the program at least one part in so many.
const LEAST_SHARE: usize = 16;

pub(super) fn percent(bytes: usize, percent: usize) -> usize {
    (bytes / 100).saturating_mul(percent)
}

/// What the budget is worked out from, in bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Basis {
    pub live: usize,
    /// The part of that which is not scanned.
    pub unscanned: usize,
    pub roots: usize,
}

impl Basis {
    /// After a collection that found this, of which so much is `doubtful`: it was allocated meanwhile and is not
    /// known to be unmarked, or it was waiting for its destructors.
    ///
    /// Any of that may have been marked and yet be dead. If it counted, a larger budget would let the program make
    /// more of it for the next collection, and so on without end. So only the rest counts as growth.
    pub fn after(self, survey: &Survey, doubtful: usize) -> Self {
        let marked = survey.live();
        let live = self.live.clamp(marked.saturating_sub(doubtful), marked);
        Self {
            live,
            unscanned: live.min(survey.atomic + survey.owned_atomic),
            roots: survey.roots,
        }
    }

    /// The budget, leaving aside any promise of a larger heap.
    pub fn budget(self, config: &Config) -> usize {
        let scanned = self.live - self.unscanned;
        let weigh = |bytes: usize, share| percent(bytes + bytes.min(CHEAP_BYTES), share);
        let wanted = match config.growth {
            Some(share) => percent(self.live + self.roots, share),
            None => {
                weigh(scanned, SCANNED_PERCENT)
                    + weigh(self.unscanned, UNSCANNED_PERCENT)
                    + percent(self.roots, SCANNED_PERCENT)
            }
        };
        let least =
            (config.min_heap).map_or(MIN_BUDGET, |size| size.clamp(TINY_BUDGET, MIN_BUDGET));
        let room = config.limit.saturating_sub(self.live);
        (wanted.max(least)).min(room.max(self.live / LEAST_SHARE).max(TINY_BUDGET))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_budget_grows_with_the_live_size_but_not_past_the_limit() {
        const MIB: usize = 1 << 20;
        let budget_for = |live, limit| {
            let (mut basis, mut config) = (Basis::default(), Config::default());
            (basis.live, config.limit) = (live, limit);
            basis.budget(&config)
        };
        assert_eq!(budget_for(0, usize::MAX), MIN_BUDGET);
        assert_eq!(budget_for(984 * MIB, usize::MAX), 600 * MIB);
        assert_eq!(budget_for(1000 * MIB, 1200 * MIB), 200 * MIB);
        assert_eq!(budget_for(1600 * MIB, 1200 * MIB), 100 * MIB);
    }
}
