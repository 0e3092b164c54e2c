//! The policy: when to collect, in which mode, how much to assist, and when to give memory back.
//!
//! It works on plain values, and knows no heap, clock or thread. Each event is a method of [`Policy`],
//! which is given the [`Facts`] and answers with what to do. `collector/` carries that out, and the
//! simulator in `tests/` does the same for model programs.
//!
//! | When | It is asked |
//! |---|---|
//! | A thread passes the [trigger](Policy::trigger) | [`Policy::wanted`], or during a collection [`Policy::lead`] |
//! | The background thread is to collect | [`Policy::order`] |
//! | A thread has the right to collect | [`Policy::begin`] |
//! | A concurrent mark is to end | [`ending::Ending`] |
//! | A full collection has marked | [`Policy::keeps_marks`], then [`Policy::set_budget`] |
//! | A collection is over | [`Policy::end`] or [`Policy::fail`] |
//! | The background thread is awake | [`Policy::chore`] |

#![forbid(unsafe_code)]

mod budget;
mod chores;
pub mod ending;
mod facts;
mod forecast;
mod nursery;
mod outcome;
mod race;
#[cfg(test)]
mod tests;

pub use chores::{BUSY_BYTES, WAKING_BYTES, is_worth_watching};
pub use facts::*;
pub use outcome::Outcome;
pub use race::{Lead, rest_after};

use std::time::Duration;

use budget::{Basis, percent};
use chores::{SMALL_HEAP, Watch};
use forecast::Forecast;
use nursery::{Nursery, Trials};
use race::Race;

/// How much of the budget is left when a concurrent collection begins.
const RUNWAY_PERCENT: usize = 40;
/// How much of the budget may be spent by the end of one, if the program would otherwise all but stop.
const OVERRUN_PERCENT: usize = 125;
/// Owned memory starts a collection only this far beyond the point where one is due. A thread that makes
/// objects too comes to a safepoint sooner.
const OWNED_GRACE: usize = 1 << 20;
/// The usual allocation between safepoints: a slab, so that passing one costs next to nothing.
const SAFEPOINT_BYTES: usize = 32 << 10;
/// Under stress, so many young collections come between two full ones.
const YOUNG_IN_A_ROW: usize = 3;
/// With fewer survivors than this, a young collection can afford to scan them again the next time.
const FEW_SURVIVORS: usize = 256 << 10;

/// Whether a collection is ordered or under way. The program is paced against a collection that has a [`Race`].
#[derive(Clone)]
enum Duty {
    Idle,
    /// The background thread is to do one.
    Ordered(Mode, Race),
    Running {
        plan: Plan,
        race: Option<Race>,
        /// How much of the budget had been spent when it began.
        spent: usize,
    },
}

/// What the last collection has left in the mark bits.
#[derive(Clone)]
enum Marks {
    /// They stay, and writes are tracked, so the next collection can be a young one.
    Sticky(Nursery),
    /// The next has to be a full one.
    Left(Leftovers),
}

/// What is remembered of the last full collection. Amounts are in bytes.
#[derive(Clone, Default)]
struct LastFull {
    basis: Basis,
    /// All that it has found reachable.
    marked: usize,
    /// What it has left in the heap that may be garbage. This counts as spent.
    debt: usize,
    /// The owned memory that comes back no sooner than with the next collection, after destructors.
    late: usize,
    /// Whether it has found enough objects with destructors to weigh on the young collections that follow.
    has_much_dying: bool,
    /// How long it would have stopped the world, the time that young collections save, and when it ended.
    time: Duration,
    marking: Duration,
    end: Duration,
}

/// All that the decisions depend on, besides the facts.
#[derive(Clone)]
pub struct Policy {
    duty: Duty,
    marks: Marks,
    /// What the system has turned out to allow.
    can_be_young: bool,
    can_be_concurrent: bool,
    /// How much may be spent before the next try, after a collection that was impossible.
    postponed_to: usize,
    /// The part of [`Facts::allocated`] that no longer counts against the budget.
    settled: usize,
    last_full: LastFull,
    forecast: Forecast,
    trials: Trials,
    watch: Watch,
}

impl Policy {
    /// For an empty heap.
    pub fn new() -> Self {
        Self {
            duty: Duty::Idle,
            marks: Marks::Left(Leftovers::None),
            can_be_young: true,
            can_be_concurrent: true,
            postponed_to: 0,
            settled: 0,
            last_full: LastFull::default(),
            forecast: Forecast::FIRST,
            trials: Trials::default(),
            watch: Watch::default(),
        }
    }

    /// What the live size has earned.
    pub fn budget(&self, config: &Config) -> usize {
        self.last_full.basis.budget(config)
    }

    /// What may be spent between two full collections. Memory that comes back late takes up to half of
    /// the budget, or the heap would hold two of them.
    fn allowance(&self, config: &Config) -> usize {
        let LastFull { basis, late, .. } = self.last_full;
        let promised = (config.min_heap.unwrap_or(0).min(config.limit)).saturating_sub(basis.live);
        let whole = self.budget(config).max(promised);
        (whole - late.min(whole / 2)).max(self.postponed_to)
    }

    /// How much of that has been spent.
    pub fn spent(&self, facts: &Facts) -> usize {
        facts.allocated.saturating_sub(self.settled) + facts.owned_growth + self.last_full.debt
    }

    /// Takes back the charge for objects that have been freed by hand.
    pub fn refund(&mut self, bytes: usize, facts: &Facts) {
        self.settled = facts.allocated.min(self.settled + bytes);
    }

    /// The nursery, if the next collection can be a young one.
    fn nursery(&self, config: &Config) -> Option<&Nursery> {
        let Marks::Sticky(nursery) = &self.marks else {
            return None;
        };
        (config.allows_young() && (nursery.is_audited || !config.is_stressed)).then_some(nursery)
    }

    fn race(&self) -> Option<&Race> {
        match &self.duty {
            Duty::Idle => None,
            Duty::Ordered(_, race) => Some(race),
            Duty::Running { race, .. } => race.as_ref(),
        }
    }

    /// Whether the program is being paced against a collection.
    pub fn is_racing(&self) -> bool {
        self.race().is_some()
    }

    /// How many bytes a thread allocates between safepoints: fewer when it may have to be slowed down.
    pub fn safepoint_interval(&self) -> usize {
        match self.race() {
            None => SAFEPOINT_BYTES,
            Some(race) if race.is_throttled => SAFEPOINT_BYTES / 16,
            Some(_) => SAFEPOINT_BYTES / 4,
        }
    }

    /// How a full collection should mark now.
    fn full_mode(&self, facts: &Facts) -> Mode {
        let excess = self.spent(facts).saturating_sub(self.budget(&facts.config));
        match self.can_be_concurrent && !self.forecast.fits(excess, &facts.config) {
            true => Mode::Concurrent,
            false => Mode::Stopped,
        }
    }

    /// The next collection that allocation will bring about, and after how much of the budget.
    fn next(&self, facts: &Facts) -> (Mode, usize) {
        let allowance = self.allowance(&facts.config);
        let runway_start = percent(allowance, 100 - RUNWAY_PERCENT);
        // The nursery is part of the budget. Once what is old has used up the rest, a full one follows.
        match (self.nursery(&facts.config), self.full_mode(facts)) {
            (_, mode) if self.watch.is_overdue => (mode, 0),
            // A young collection is the cheapest way to get back what the last one's destructors have freed.
            (Some(nursery), _) if self.last_full.late > nursery.size => {
                (Mode::Young, nursery.floor + nursery.size)
            }
            (Some(nursery), _) if nursery.floor < runway_start => {
                (Mode::Young, allowance.min(nursery.floor + nursery.size))
            }
            (_, Mode::Concurrent) => (Mode::Concurrent, runway_start),
            (_, mode) => (mode, allowance),
        }
    }

    /// The sum of [`Facts::allocated`] and [`Facts::owned_growth`] below which a thread has nothing to ask.
    pub fn trigger(&self, facts: &Facts) -> usize {
        let spent =
            (self.race()).map_or_else(|| self.next(facts).1, |race| race.free_until(facts.scanned));
        (self.settled).saturating_add(spent.saturating_sub(self.last_full.debt))
    }

    /// How far the program is ahead of the collection.
    pub fn lead(&self, facts: &Facts) -> Lead {
        (self.race()).map_or(Lead::None, |race| {
            race.lead(self.spent(facts), facts.scanned)
        })
    }

    /// While it is on, every safepoint costs a slice. Returns whether it was.
    pub fn throttle(&mut self, on: bool) -> bool {
        match &mut self.duty {
            Duty::Running {
                race: Some(race), ..
            } => std::mem::replace(&mut race.is_throttled, on),
            _ => false,
        }
    }

    /// The collection that `reason` calls for now, if any.
    pub fn wanted(&self, reason: Reason, facts: &Facts) -> Option<Mode> {
        let nursery = self.nursery(&facts.config);
        match (reason, &self.duty) {
            (Reason::Order, &Duty::Ordered(Mode::Young, _)) => nursery.map(|_| Mode::Young),
            (Reason::Order, &Duty::Ordered(mode, _)) => Some(mode),
            (Reason::Order, _) => None,
            (Reason::YoungThreadEnd, _) => nursery.map(|_| Mode::Young),
            (Reason::ThreadEnd, _) => Some(self.full_mode(facts)),
            _ if facts.config.is_disabled => None,
            (Reason::Allocation, duty) => {
                let (next, due_at) = self.next(facts);
                // One that stops the world also takes time before and after its pause. Nothing paces the program
                // then, and no other can be ordered, so the thread has to wait for its turn.
                let mode = match duty {
                    Duty::Running { plan, .. } => plan.mode,
                    _ => next,
                };
                (!self.is_racing() && self.spent(facts) >= due_at).then_some(mode)
            }
            (Reason::OwnedGrowth, _) => {
                let (mode, due_at) = self.next(facts);
                let is_due = self.spent(facts) >= due_at.saturating_add(OWNED_GRACE);
                (is_due && facts.resident > SMALL_HEAP).then_some(mode)
            }
            (Reason::Stress, Duty::Idle) if nursery.is_some_and(|it| it.count < YOUNG_IN_A_ROW) => {
                Some(Mode::Young)
            }
            (Reason::Stress | Reason::Demand, _) => Some(self.full_mode(facts)),
        }
    }

    fn start_race(&self, facts: &Facts) -> Race {
        let (start, allowance) = (self.spent(facts), self.allowance(&facts.config));
        let runway = percent(allowance, RUNWAY_PERCENT);
        let room = (facts.config.limit).saturating_sub(self.last_full.basis.live + start);
        let overrun = percent(allowance, OVERRUN_PERCENT).saturating_sub(start);
        Race {
            start,
            runway,
            overrun: overrun.min(room / 2).max(runway),
            work: self.forecast.scanned,
            is_throttled: false,
        }
    }

    /// Leaves a collection in this `mode` to the background thread, unless one is under way.
    pub fn order(&mut self, mode: Mode, facts: &Facts) {
        if matches!(self.duty, Duty::Idle) && !facts.config.is_disabled {
            self.duty = Duty::Ordered(mode, self.start_race(facts));
        }
    }

    /// Notes that there is no background thread to be had.
    pub fn lose_background(&mut self) {
        self.can_be_concurrent = false;
    }

    /// The collection that a thread should do now, with the right to collect in hand.
    pub fn begin(&mut self, reason: Reason, facts: &Facts) -> Option<Plan> {
        let Some(mode) = self.wanted(reason, facts) else {
            if reason == Reason::Order {
                self.duty = Duty::Idle;
            }
            return None;
        };
        // An allocating thread must not wait for all of a concurrent collection.
        if mode == Mode::Concurrent && reason == Reason::Allocation {
            return None;
        }
        self.trials.is_wanted |= reason == Reason::ThreadEnd;
        Some(self.start(mode, reason, facts))
    }

    fn start(&mut self, mode: Mode, reason: Reason, facts: &Facts) -> Plan {
        let (spent, config) = (self.spent(facts), &facts.config);
        let young = self.nursery(config).filter(|_| mode == Mode::Young);
        let plan = Plan {
            mode,
            leftovers: match self.marks {
                Marks::Sticky(_) => Leftovers::Old,
                Marks::Left(leftovers) => leftovers,
            },
            is_shared: young.map_or_else(
                || (self.forecast).is_worth_sharing(spent.saturating_sub(self.budget(config))),
                |nursery| nursery.is_worth_sharing(facts),
            ),
            // If other threads' objects became old, the ends of those would need full collections.
            promotes: reason != Reason::YoungThreadEnd
                || young.is_none_or(|nursery| nursery.scanned >= FEW_SURVIVORS),
            is_audited: young.map_or(config.is_stressed, |nursery| nursery.is_audited),
            patience: nursery::patience(config),
        };
        let new_race = || (mode == Mode::Concurrent).then(|| self.start_race(facts));
        let race = self.race().copied().or_else(new_race);
        self.duty = Duty::Running { plan, race, spent };
        plan
    }

    /// For a forked child, which has no background thread and tracks no writes.
    pub fn forget_parent(&mut self) {
        (self.duty, self.watch) = (Duty::Idle, Watch::default());
        self.close_nursery();
    }

    fn close_nursery(&mut self) {
        if matches!(self.marks, Marks::Sticky(_)) {
            self.marks = Marks::Left(Leftovers::Old);
        }
    }
}
