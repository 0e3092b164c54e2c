//! What the policy learns from a collection, and plans after it.

use super::budget::percent;
use super::nursery::{self, MIN_NURSERY, Nursery};
use super::race::Race;
use super::{Duty, Facts, Leftovers, Marks, Mode, Plan, Policy, Reason, Setback};
use super::{Survey, YoungCost};

/// Old garbage waits no longer than it takes to allocate this many budgets.
pub(super) const BUDGETS_PER_FULL: usize = 64;
/// How much of a budget may go on what may be garbage. It may as well be alive, and then the next collection
/// would be due as soon as the last had ended.
const MOST_DEBT_PERCENT: usize = 33;
/// The first young collection finds the garbage that was made while a full one ended. That is dropped, and freed after
/// the second, so the third still sees its pages written.
const CLEARING_UP: usize = 3;

/// How a collection has ended.
pub enum Outcome {
    /// It was a full one, whose marks stay or not. It has `released` so much that destructors had freed.
    Full { keeps_marks: bool, released: usize },
    /// It was a young one.
    Young(YoungCost),
}

impl Policy {
    /// Whether young collections should follow the full one that has found this.
    pub fn keeps_marks(&mut self, survey: &Survey, facts: &Facts) -> bool {
        let growth = survey.live().saturating_sub(self.last_full.marked);
        let freed = (self.nursery(&facts.config)).map_or(0, |nursery| nursery.freed);
        let is_due = (self.trials).is_due(survey, growth, freed + self.spent(facts), facts);
        is_due && self.can_be_young && facts.config.allows_young()
    }

    /// Notes that writes cannot be tracked from one collection to the next.
    pub fn lose_young_collections(&mut self) {
        self.can_be_young = false;
    }

    /// Sets the next budget from all that a full collection has found, and returns it.
    pub fn set_budget(&mut self, survey: &Survey, facts: &Facts) -> usize {
        // The marker may have come upon the objects that were allocated until the survey, but not upon later
        // ones. It does come upon later owned memory, when it looks for orphans.
        let later = facts.owned_growth.saturating_sub(survey.owned_growth);
        let unseen = facts.allocated - survey.allocated;
        let meanwhile = match self.duty {
            Duty::Running { plan, spent, .. } if plan.mode == Mode::Concurrent => self
                .spent(facts)
                .saturating_sub(spent + unseen + survey.sampled.dead),
            _ => 0,
        };
        let last = &mut self.last_full;
        last.basis = last.basis.after(survey, meanwhile + survey.due);
        (last.marked, last.late, last.time) = (survey.live(), later, survey.time);
        last.marking = survey.marking;
        (self.settled, self.postponed_to) = (survey.allocated, 0);
        let budget = self.budget(&facts.config);
        let doubtful = survey.live() - self.last_full.basis.live;
        self.last_full.debt = doubtful.min(percent(budget, MOST_DEBT_PERCENT));
        self.forecast.learn(survey, budget);
        // The race's terms were of the old budget. No collection can begin until this one has ended, so the
        // program may go as far as the end of the new one.
        let allowance = self.allowance(&facts.config);
        if let Duty::Running { race, .. } = &mut self.duty {
            *race = race.map(|_| Race::up_to(allowance));
        }
        budget
    }

    /// Notes that the collection is over, and has freed what it could.
    pub fn end(&mut self, outcome: Outcome, survey: &Survey, facts: &Facts) {
        let Duty::Running { plan, spent, .. } = std::mem::replace(&mut self.duty, Duty::Idle)
        else {
            unreachable!("only a collection that has begun can end");
        };
        let before = std::mem::replace(&mut self.marks, Marks::Left(Leftovers::Old));
        let before = match before {
            Marks::Sticky(nursery) => Some(nursery),
            Marks::Left(_) => None,
        };
        let nursery = match outcome {
            Outcome::Full {
                keeps_marks,
                released,
            } => {
                // The survey does not count the pointer-free memory that the dying own. What the last
                // collection's destructors have freed is the best guess at it.
                if survey.dying > 0 {
                    self.last_full.late += survey.dying.max(released);
                }
                self.last_full.end = facts.now;
                self.marks = Marks::Left(Leftovers::None);
                let (time, spent) = (self.last_full.marking, self.spent(facts));
                self.last_full.has_much_dying = survey.dying >= MIN_NURSERY;
                keeps_marks.then(|| Nursery::new(before.as_ref(), time, spent, plan.is_audited))
            }
            Outcome::Young(_) if !plan.promotes => before.map(|nursery| Nursery {
                scanned: survey.scanned,
                ..nursery
            }),
            Outcome::Young(cost) => {
                before.and_then(|it| self.after_young(it, spent, survey, &cost, facts))
            }
        };
        if let Some(nursery) = nursery {
            self.marks = Marks::Sticky(nursery);
        }
        let is_full = plan.mode != Mode::Young;
        self.watch.note_collection(is_full.then_some(survey), facts);
    }

    /// The nursery after a young collection that began with so much `spent`, unless they no longer pay.
    fn after_young(
        &mut self,
        mut nursery: Nursery,
        spent: usize,
        survey: &Survey,
        cost: &YoungCost,
        facts: &Facts,
    ) -> Option<Nursery> {
        self.last_full.late = 0;
        let (allowance, full_time) = (self.allowance(&facts.config), self.last_full.marking);
        let used = spent.saturating_sub(nursery.floor);
        // Only what has become old still counts against the budget.
        let charged = survey.allocated.saturating_sub(self.settled);
        nursery.promoted = (nursery.promoted + cost.promoted).min(charged);
        self.settled += charged - nursery.promoted;
        let freed = spent.saturating_sub(self.spent(facts));
        (nursery.freed, nursery.count) = (nursery.freed + freed, nursery.count + 1);
        (nursery.floor, nursery.scanned) = (self.spent(facts), survey.scanned);
        nursery.rescanned = cost.rescanned;
        // One that came early, or clears up after the full one's destructors, says nothing about the program.
        let is_clearing_up = self.last_full.has_much_dying && nursery.count <= CLEARING_UP;
        if used >= MIN_NURSERY && !is_clearing_up && !facts.config.is_stressed {
            // Garbage with destructors would have taken room in two budgets.
            let saved = freed + survey.dying.min(freed);
            let earned = full_time.mul_f64(saved as f64 / allowance as f64) + survey.finalizing;
            if !nursery.pay(earned, cost, full_time) {
                self.trials.fail(self.last_full.has_much_dying);
                return None;
            }
            if nursery.balance >= full_time {
                self.trials.succeed();
            }
            nursery.resize(used, cost, nursery::patience(&facts.config));
        }
        if nursery.freed / BUDGETS_PER_FULL > allowance {
            nursery.floor = allowance;
            self.last_full.debt += allowance;
        }
        Some(nursery)
    }

    /// Notes that the collection was abandoned, and returns the one to do instead, if any.
    pub fn fail(&mut self, setback: Setback, facts: &Facts) -> Option<Plan> {
        let Duty::Running { plan, race, .. } = self.duty else {
            unreachable!("only a collection that has begun can fail");
        };
        match (plan.mode, setback) {
            // It has not touched the marks.
            (Mode::Young, Setback::Slow { .. }) => {}
            (Mode::Young, _) => self.close_nursery(),
            _ => self.marks = Marks::Left(Leftovers::Stale),
        }
        match setback {
            Setback::Untracked => {
                self.can_be_concurrent = false;
                return Some(self.start(Mode::Stopped, Reason::Demand, facts));
            }
            // The background thread has the time to wait for a thread that is stuck.
            Setback::Slow {
                has_background: true,
            } => {
                self.duty = Duty::Ordered(plan.mode, race.unwrap_or(self.start_race(facts)));
                return None;
            }
            Setback::Slow { .. } => return Some(self.start(plan.mode, Reason::Demand, facts)),
            Setback::NotYoung => self.trials.fail(self.last_full.has_much_dying),
            Setback::Refused => {}
            // Each try takes seconds, so the next waits for twice as much allocation.
            Setback::Impossible => self.postponed_to = 2 * self.spent(facts),
        }
        (self.duty, self.watch.is_overdue) = (Duty::Idle, false);
        self.watch.note_collection(None, facts);
        None
    }
}
