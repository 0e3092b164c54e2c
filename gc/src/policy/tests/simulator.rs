//! A model of a program and its heap, which does what the policy says, a millisecond at a time.

use std::time::Duration;

use crate::policy::budget::percent;
use crate::policy::{self, Chore, Config, Facts, Mode, Outcome, Plan, Policy, Reason};
use crate::policy::{Sampled, Setback, Survey, YoungCost};

pub const MIB: usize = 1 << 20;
const MILLISECOND: Duration = Duration::from_millis(1);

/// How a program behaves. Amounts are in bytes, and rates in bytes a millisecond.
#[derive(Clone, Copy, Debug)]
pub struct Program {
    /// What it builds at first, and then keeps alive.
    pub live: usize,
    pub rate: usize,
    /// How much it allocates at a time.
    pub chunk: usize,
    /// The share of what it allocates that takes the place of something old.
    pub survival_percent: usize,
    /// The share that is owned by objects with destructors, and so comes back a collection late.
    pub owned_percent: usize,
    /// Whether each object points to the next, so that a marker follows all that is allocated meanwhile.
    pub is_queue: bool,
    pub mark_speed: usize,
    /// The old pages that it writes to for each MiB that it allocates.
    pub written_pages: usize,
    pub roots: usize,
    /// In each period of so many milliseconds it is busy for the first so many.
    pub spells: (u64, u64),
}

/// A collection that runs beside the program.
struct Marking {
    /// What was alive when it began, with what the marker has come upon since.
    work: usize,
    scanned: usize,
    dying: usize,
    sampled: Sampled,
}

/// What a run has shown.
#[derive(Default)]
pub struct Chronicle {
    pub peak: usize,
    pub modes: Vec<Mode>,
    pub longest_collection: Duration,
    pub wake_ups: usize,
    pub has_background: bool,
}

pub struct Simulation {
    pub program: Program,
    pub facts: Facts,
    pub record: Chronicle,
    pub policy: Policy,
    random: u64,
    /// The heap: what is alive, what has died young or old, and what destructors have yet to free or have freed.
    live: usize,
    young_live: usize,
    young_garbage: usize,
    old_garbage: usize,
    owned_garbage: usize,
    quarantine: usize,
    marking: Option<(Marking, Duration)>,
    /// When the background thread next wakes, and until when the program is spared assists.
    alarm: Option<Duration>,
    rests_until: Duration,
    /// What the program has had the time to allocate, and the slices that it has given since it last did.
    credit: usize,
    slices: usize,
}

impl Simulation {
    pub fn new(program: Program, config: Config, seed: u64) -> Self {
        Self {
            program,
            facts: Facts {
                config,
                has_objects: true,
                ..Facts::default()
            },
            record: Chronicle::default(),
            policy: Policy::new(),
            random: seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1,
            live: 0,
            young_live: 0,
            young_garbage: 0,
            old_garbage: 0,
            owned_garbage: 0,
            quarantine: 0,
            marking: None,
            alarm: None,
            rests_until: Duration::ZERO,
            credit: 0,
            slices: 0,
        }
    }

    /// From half of `amount` to one and a half times.
    fn vary(&mut self, amount: usize) -> usize {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        amount / 2 + self.random as usize % (amount + 1)
    }

    fn heap(&self) -> usize {
        self.live + self.young_garbage + self.old_garbage + self.owned_garbage + self.quarantine
    }

    /// All that the program holds dies, and it allocates at this `rate` from now on.
    pub fn let_go(&mut self, rate: usize) {
        self.old_garbage += std::mem::take(&mut self.live);
        (self.young_live, self.program.live) = (0, 0);
        (self.program.rate, self.program.chunk) = (rate, 32 << 10);
    }

    pub fn run_for(&mut self, time: Duration) {
        let end = self.facts.now + time;
        while self.facts.now < end {
            self.mark();
            if self.alarm.is_some_and(|time| time <= self.facts.now) && self.marking.is_none() {
                self.do_chores();
            }
            let (period, busy) = self.program.spells;
            if self.facts.now.as_millis() as u64 % period < busy {
                let (rate, chunk) = (self.vary(self.program.rate), self.program.chunk);
                self.credit = (self.credit + rate).min(chunk + 2 * rate);
                // A thread that assists does nothing else in this millisecond.
                while self.credit >= chunk && self.allocate() {
                    self.credit -= chunk;
                }
            }
            self.facts.now += MILLISECOND;
        }
        if let Some((_, start)) = &self.marking {
            self.note_length(*start);
        }
    }

    /// Passes a safepoint and allocates, unless the thread has to assist.
    fn allocate(&mut self) -> bool {
        let Program { chunk, .. } = self.program;
        if self.facts.allocated + self.facts.owned_growth >= self.policy.trigger(&self.facts) {
            let is_resting = self.facts.now < self.rests_until;
            if (self.policy.lead(&self.facts)).calls_for_slice(chunk, self.slices, is_resting) {
                self.slices += 1;
                self.rests_until = self.facts.now + MILLISECOND + policy::rest_after(MILLISECOND);
                self.mark();
                return false;
            }
            match self.policy.wanted(Reason::Allocation, &self.facts) {
                Some(Mode::Concurrent) => self.policy.order(Mode::Concurrent, &self.facts),
                Some(_) => self.collect(Reason::Allocation),
                None => {}
            }
            self.call_background();
        }
        self.slices = 0;
        let (owned, kept) = match self.live < self.program.live {
            true => (0, chunk),
            false => (
                percent(chunk, self.program.owned_percent),
                percent(chunk, self.program.survival_percent),
            ),
        };
        let added = kept.min(self.program.live.saturating_sub(self.live));
        (self.live, self.old_garbage) = (self.live + added, self.old_garbage + kept - added);
        self.young_live += if self.program.is_queue { chunk } else { kept };
        self.young_garbage += chunk - owned - kept;
        self.owned_garbage += owned;
        self.facts.allocated += chunk - owned;
        self.facts.owned_growth += owned;
        if let Some((marking, _)) = &mut self.marking {
            let reached = if self.program.is_queue { chunk } else { kept };
            marking.work += reached;
            marking.sampled.bytes += chunk - owned;
            marking.sampled.dead += (chunk - owned).saturating_sub(reached);
        }
        self.record.peak = self.record.peak.max(self.heap());
        self.facts.resident = self.facts.resident.max(self.heap());
        self.facts.extent = self.record.peak;
        if !self.policy.is_watching() && policy::is_worth_watching(self.facts.resident, 0, true) {
            self.policy.start_watching(&self.facts);
            self.call_background();
        }
        true
    }

    fn call_background(&mut self) {
        if self.policy.needs_background(&self.facts) {
            (self.record.has_background, self.alarm) = (true, Some(self.facts.now));
        }
    }

    fn do_chores(&mut self) {
        self.record.wake_ups += 1;
        while self.marking.is_none() {
            match self.policy.chore(&self.facts) {
                Chore::Collect => self.collect(Reason::Order),
                Chore::Unprotect => self.unprotect(false),
                Chore::GiveBack { is_quiet } => {
                    let kept = if is_quiet {
                        0
                    } else {
                        self.policy.budget(&self.facts.config)
                    };
                    self.facts.resident = self.facts.resident.min(self.heap() + kept);
                }
                Chore::Sleep(time) => return self.alarm = time.map(|time| self.facts.now + time),
            }
        }
    }

    fn unprotect(&mut self, can_delegate: bool) {
        self.facts.is_protected &= !self.policy.gives_up_protection(can_delegate, &self.facts);
    }

    fn time_to_scan(&self, bytes: usize) -> Duration {
        MILLISECOND.mul_f64(bytes as f64 / self.program.mark_speed as f64)
    }

    fn collect(&mut self, reason: Reason) {
        let Some(plan) = self.policy.begin(reason, &self.facts) else {
            return;
        };
        let (start, work, dying) = (self.facts.now, self.live, self.owned_garbage);
        match plan.mode {
            Mode::Young => self.collect_young(plan),
            Mode::Stopped => {
                self.facts.now += self.time_to_scan(work + dying + self.program.roots);
                self.end_full(Mode::Stopped, work, dying, start);
            }
            Mode::Concurrent => {
                (self.facts.scanned, self.facts.is_protected) = (0, true);
                self.marking = Some((
                    Marking {
                        work,
                        scanned: 0,
                        dying,
                        sampled: Sampled::default(),
                    },
                    start,
                ));
            }
        }
    }

    /// A millisecond of one thread's marking.
    fn mark(&mut self) {
        let step = self.vary(self.program.mark_speed);
        let Some((marking, start)) = &mut self.marking else {
            return;
        };
        marking.scanned += step;
        self.facts.scanned = marking.scanned.min(marking.work);
        if marking.scanned >= marking.work + marking.dying {
            let (work, start) = (marking.work, *start);
            self.end_full(Mode::Concurrent, work, self.owned_garbage, start);
        }
    }

    fn note_length(&mut self, start: Duration) {
        let longest = &mut self.record.longest_collection;
        *longest = (self.facts.now - start).max(*longest);
    }

    fn end_full(&mut self, mode: Mode, marked: usize, dying: usize, start: Duration) {
        let survey = Survey {
            scanned: marked,
            dying,
            roots: self.program.roots,
            allocated: self.facts.allocated,
            owned_growth: self.facts.owned_growth,
            sampled: (self.marking.take()).map_or_else(Sampled::default, |(it, _)| it.sampled),
            time: self.time_to_scan(marked + dying),
            marking: self.time_to_scan(marked),
            finalizing: self.time_to_scan(dying),
            ..Survey::default()
        };
        let keeps_marks = self.policy.keeps_marks(&survey, &self.facts);
        self.policy.set_budget(&survey, &self.facts);
        (self.young_live, self.young_garbage) = (0, 0);
        self.old_garbage = marked.saturating_sub(self.live);
        let released = std::mem::replace(
            &mut self.quarantine,
            std::mem::take(&mut self.owned_garbage),
        );
        self.facts.owned_growth = 0;
        self.facts.is_protected |= keeps_marks;
        self.policy.end(
            Outcome::Full {
                keeps_marks,
                released,
            },
            &survey,
            &self.facts,
        );
        self.after_collection(mode, start);
    }

    fn collect_young(&mut self, plan: Plan) {
        let (start, survivors) = (self.facts.now, self.young_live);
        let walk = Duration::from_micros((self.facts.extent / MIB) as u64);
        let overhead = Duration::from_micros(50) + self.time_to_scan(self.program.roots);
        let faults = (self.young_garbage + survivors) * self.program.written_pages / MIB;
        let marking = self.time_to_scan(survivors + self.owned_garbage + faults * 4096);
        if let Some(patience) = plan.patience.filter(|&patience| marking > patience) {
            self.facts.now += patience;
            assert!(self.policy.fail(Setback::NotYoung, &self.facts).is_none());
        } else {
            let cost = YoungCost {
                rescanned: faults * 4096,
                pause: overhead + walk + marking,
                overhead,
                walk,
                faults,
                promoted: survivors,
            };
            let survey = Survey {
                scanned: survivors,
                dying: self.owned_garbage,
                finalizing: self.time_to_scan(self.owned_garbage),
                allocated: self.facts.allocated,
                ..Survey::default()
            };
            // A dead node of a queue that has become old keeps all that follow it.
            let floating = if self.program.is_queue {
                self.young_garbage
            } else {
                0
            };
            (self.old_garbage, self.young_live, self.young_garbage) =
                (self.old_garbage + floating, 0, 0);
            self.facts.owned_growth = self.facts.owned_growth.saturating_sub(self.quarantine);
            self.quarantine = std::mem::take(&mut self.owned_garbage);
            self.facts.now += cost.pause;
            self.policy.end(Outcome::Young(cost), &survey, &self.facts);
        }
        self.after_collection(Mode::Young, start);
    }

    fn after_collection(&mut self, mode: Mode, start: Duration) {
        self.record.modes.push(mode);
        self.note_length(start);
        self.call_background();
        self.unprotect(self.record.has_background);
    }
}
