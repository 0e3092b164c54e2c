//! How a concurrent mark comes to an end.
//!
//! The marker scans the written pages in *rounds* while the program writes more, and then tries to finish in a
//! short stop. If that stop overruns, it lets the program go on and tries again.

use std::time::Duration;

/// How often claims are made while the program runs, before it is done in a stop.
pub const CLAIM_TRIES: usize = 3;
/// After this many stops that overran, the program is taken to write faster than pages can be
/// scanned, and gets only short turns between stops.
const PATIENT_STOPS: u32 = 3;
/// After this many, each stop may last longer than the one before, so that the collection ends.
const SHORT_STOPS: u32 = 200;
/// A round that takes this long is not going to be the last.
const LONG_ROUND: Duration = Duration::from_millis(20);
/// A generous figure for the time to find the orphans, for each byte that takes part.
const ORPHAN_NANOS_PER_BYTE: u64 = 1;
/// A fault on a protected page costs about as much as lifting the protection from this many.
const FAULT_COST: usize = 32;

/// What follows a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterRound {
    /// Another.
    Again,
    /// Another, and from now on the program unprotects single slabs to allocate from, not huge pages.
    Narrow,
    /// Another with the program throttled, or the stop if it is throttled already.
    Throttle,
    Stop,
}

/// The tries at one last stop.
pub struct Ending {
    /// How long a stop should take.
    allowance: Duration,
    /// How many have taken longer.
    pub overruns: u32,
    /// The last round's time, if the next should beat it.
    last_round: Option<Duration>,
}

impl Ending {
    /// A stop gets half of the pause `target`, since the scheduler adds to every stop.
    pub fn new(target: Option<Duration>) -> Self {
        let half = target.unwrap_or(Duration::MAX) / 2;
        Self {
            allowance: half.clamp(Duration::from_micros(200), Duration::from_secs(1)),
            overruns: 0,
            last_round: None,
        }
    }

    /// Whether rounds come before the next stop.
    pub fn has_rounds(&self) -> bool {
        self.overruns < PATIENT_STOPS
    }

    /// Judges a round that took `time`, in which the program was unprotecting huge pages if it `is_wide`.
    pub fn after_round(&mut self, time: Duration, is_wide: bool) -> AfterRound {
        let is_shrinking = self.last_round.is_none_or(|last| time < last / 3 * 2);
        let next = match is_wide {
            true if is_shrinking && time >= LONG_ROUND => AfterRound::Again,
            true => AfterRound::Narrow,
            false if time < self.allowance / 4 => AfterRound::Stop,
            false if is_shrinking => AfterRound::Again,
            false => AfterRound::Throttle,
        };
        // A change only shows in the round after the next.
        self.last_round = (next == AfterRound::Again).then_some(time);
        next
    }

    /// The least time that the program runs between two stops.
    pub fn gap(&self) -> Duration {
        self.allowance / 8
    }

    /// How long a stop may mark that has `used` so much on the roots and on listing the written pages. Those
    /// cannot be cut short, and a stop that then does next to no marking is wasted.
    pub fn time_to_mark(&self, used: Duration) -> Duration {
        let whole = self.allowance * (1 + self.overruns.saturating_sub(SHORT_STOPS));
        whole.saturating_sub(used).max(whole / 3).max(used / 4)
    }
}

/// Whether the orphans among so many `bytes` can be found without making a stop much longer, which saves another.
pub fn orphans_fit_in_stop(bytes: usize, target: Option<Duration>) -> bool {
    let time = Duration::from_nanos(bytes as u64 * ORPHAN_NANOS_PER_BYTE);
    target.is_none_or(|target| time < target / 4)
}

/// Whether the protection should be lifted from the `extent` of the heap before so many `dying` bytes are
/// flagged, which writes to their pages. If they are few, the program should not wait for that.
pub fn unprotects_before_flagging(dying: usize, extent: usize) -> bool {
    dying > extent / FAULT_COST
}

#[cfg(test)]
mod tests {
    use super::AfterRound::*;
    use super::*;

    const TARGET: Option<Duration> = Some(Duration::from_millis(10));

    #[test]
    fn rounds_go_on_while_they_shrink() {
        let (mut ending, mut is_wide) = (Ending::new(TARGET), true);
        let answers = [90, 40, 35, 30, 10, 9, 9, 1].map(|time| {
            let answer = ending.after_round(Duration::from_millis(time), is_wide);
            is_wide &= answer != Narrow;
            answer
        });
        let expected = [Again, Again, Narrow, Again, Again, Throttle, Again, Stop];
        assert_eq!(answers, expected);
    }

    #[test]
    fn stops_lengthen_in_the_end_so_that_any_mark_ends() {
        let mut ending = Ending::new(TARGET);
        ending.overruns = SHORT_STOPS;
        assert!(!ending.has_rounds());
        assert!(Some(ending.time_to_mark(Duration::ZERO)) < TARGET);
        ending.overruns *= 2;
        assert!(ending.time_to_mark(Duration::ZERO) >= Duration::from_secs(1));
    }
}
