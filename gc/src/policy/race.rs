//! The race between the program's allocation and a collection that runs beside it.
//!
//! The program may use up its *runway* at the rate at which the marking gets on. A thread that is ahead
//! of that *assists*: it marks for a slice of time, or sleeps if there is nothing to mark.

use std::time::Duration;

use super::budget::percent;

/// How much of the runway may be used before anything has been marked, since marking takes time to start.
const HEAD_START_PERCENT: usize = 20;
/// Slices hardly slow a thread that allocates megabytes at a time. This far past the end, it has to wait.
const LAST_SLACK: usize = 4 << 20;
/// For each unit of time that it has assisted, a thread that is only somewhat ahead runs for this many.
const REST_FACTOR: u32 = 2;
/// A large allocation costs a further slice for each so many bytes, up to a few.
const BYTES_PER_SLICE: usize = 256 << 10;
const MOST_SLICES: usize = 3;

/// How far the program has got ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lead {
    /// Not at all.
    None,
    /// A thread should give up a share of its time.
    Some,
    /// It should give up a slice at each safepoint.
    Far,
    /// It must not allocate more.
    TooFar,
}

impl Lead {
    /// Whether a thread that has just allocated `bytes`, and given so many `slices` since, owes another.
    /// It `is_resting` until [`rest_after`] its last one is over.
    pub fn calls_for_slice(self, bytes: usize, slices: usize, is_resting: bool) -> bool {
        match self {
            Self::None => false,
            Self::Some => !is_resting,
            Self::Far => slices < (1 + bytes / BYTES_PER_SLICE).min(MOST_SLICES),
            Self::TooFar => true,
        }
    }
}

/// How long a thread that has assisted for `time` is left to run.
pub fn rest_after(time: Duration) -> Duration {
    time * REST_FACTOR
}

/// The terms of one race. Amounts are in bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Race {
    /// How much of the budget had been spent when it began.
    pub start: usize,
    /// What the program may allocate without assisting.
    pub runway: usize,
    /// What it may allocate while it keeps most of its time.
    pub overrun: usize,
    /// How much there is thought to be to scan.
    pub work: usize,
    /// Set while the program writes pages faster than they can be scanned again.
    pub is_throttled: bool,
}

impl Race {
    /// For when there is nothing left to mark, and so much of the budget may be `spent`.
    pub fn up_to(spent: usize) -> Self {
        Self {
            runway: spent,
            overrun: spent,
            ..Self::default()
        }
    }

    /// How much of `room` may have been used once so much has been `scanned`.
    fn earned(&self, room: usize, scanned: usize) -> usize {
        let progress = scanned * (100 - HEAD_START_PERCENT) / self.work.max(1);
        percent(room, (HEAD_START_PERCENT + progress).min(100))
    }

    /// The lead, with so much of the budget `spent`.
    pub fn lead(&self, spent: usize, scanned: usize) -> Lead {
        let used = spent.saturating_sub(self.start);
        if used > self.overrun + LAST_SLACK {
            Lead::TooFar
        } else if self.is_throttled || used > self.earned(self.overrun, scanned) {
            Lead::Far
        } else if used > self.earned(self.runway, scanned) {
            Lead::Some
        } else {
            Lead::None
        }
    }

    /// Up to how much may be spent with no lead, if nothing more is scanned.
    pub fn free_until(&self, scanned: usize) -> usize {
        match self.is_throttled {
            true => 0,
            false => self.start + self.earned(self.runway, scanned),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_that_is_always_asked_assists_for_a_third_of_its_time() {
        const SLICE: Duration = Duration::from_millis(1);
        let (mut rests_until, mut slices) = (Duration::ZERO, 0);
        for now in (0..300).map(|step| SLICE * step) {
            if Lead::Some.calls_for_slice(0, 0, now < rests_until) {
                (rests_until, slices) = (now + SLICE + rest_after(SLICE), slices + 1);
            }
        }
        assert_eq!(slices, 100);
    }
}
