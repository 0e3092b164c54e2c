//! Trying to stop the world until that works.
//!
//! If a thread does not answer at once, all the others are let go, and it is waited for alone. It may be
//! in a long write, or be waiting, with signals blocked, for a lock that a stopped thread holds.

use std::sync::MutexGuard;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::attempt::{Patience, Stopped, await_answers};
use super::error::StopError;
use super::handler;
use super::member::Member;
use super::roster::Roster;
use super::slot::RestState;
use super::world::{self, FAILURES, World};
use crate::platform::futex;
use crate::platform::roots::Modules;
use crate::platform::stop::Haste;
use crate::platform::system::tasks::{Activity, ThreadId};
use crate::platform::system::{c_library, signal};

/// How long the first try waits for a thread that lacks a processor. Each further one waits twice as long.
const FIRST_PATIENCE: Duration = Duration::from_millis(8);
/// After this long, the stop is given up.
const LONGEST: Duration = Duration::from_secs(4);
/// If more threads than this need a signal, those that wait are parked before the stop.
const FEW: usize = 16;
/// Getting to know more threads than this takes too long for a caller in a hurry.
const MANY: usize = 64;

/// The tries at one stop.
pub struct Tries {
    world: &'static World,
    roster: MutexGuard<'static, Roster>,
    haste: Haste,
    pause_target: Option<Duration>,
    first_failure: Option<Instant>,
    /// Whether there is any thread to stop.
    has_company: bool,
    /// Whether a patient thread is going to carry on with this stop.
    is_handed_over: bool,
}

impl Tries {
    /// None so far. The caller must have the right to collect.
    pub fn new(world: &'static World, haste: Haste, pause_target: Option<Duration>) -> Self {
        Self {
            world,
            roster: Roster::lock(&world.roster),
            haste,
            pause_target,
            first_failure: None,
            has_company: false,
            is_handed_over: false,
        }
    }

    /// Does all that can be done for the next try while the program runs.
    pub fn prepare(&mut self) -> Result<(), StopError> {
        if c_library::is_single_threaded() {
            return Ok(());
        }
        let roster = &mut *self.roster;
        roster.caller = ThreadId::current();
        roster.review_inert();
        let mut unknown = roster.count_unknown()?;
        if unknown > MANY && self.haste == Haste::Hurried {
            // This does not count as held up. It will end soon, so the program can be kept from running ahead.
            return Err(StopError::Slow);
        }
        if unknown > 0 {
            roster.enrol()?;
            unknown = roster.count_unknown()?;
        }
        // Only another of the program's threads could start one from here on.
        self.has_company = unknown > 0 || roster.others().next().is_some();
        if self.has_company {
            self.listen();
            if !world::look_for_handlers() {
                self.park_waiting();
            }
            self.await_laggards()?;
            self.roster.others().for_each(Member::review_parked);
        }
        Ok(())
    }

    /// Tries once, and runs `body` if the world stops.
    pub fn stop<R>(&mut self, body: impl FnOnce(&Stopped<'_>) -> R) -> Result<R, StopError> {
        let patience = self.has_company.then(|| self.patience());
        Modules::around_stop(|| {
            let stopped = Stopped::new(&mut self.roster, patience)?;
            self.world.set_stuck(None);
            self.world.waits_for_kernel.store(false, SeqCst);
            Ok(body(&stopped))
        })
    }

    /// Notes that a try has failed, and returns `error` unless there is to be another.
    pub fn excuse(&mut self, error: StopError) -> Result<(), StopError> {
        FAILURES.fetch_add(1, SeqCst);
        match error {
            _ if is_out_of_time(&mut self.first_failure) => return Err(error),
            StopError::Silent(..) | StopError::Unloading => {}
            // Other processes' signals fill the same queue.
            StopError::Unsent(_, libc::EAGAIN) => futex::nap(self.patience().starved),
            _ => return Err(error),
        }
        Ok(())
    }

    fn patience(&self) -> Patience {
        let quarter = self.pause_target.unwrap_or(Duration::MAX) / 4;
        Patience {
            stuck: quarter.clamp(Duration::from_micros(600), Duration::from_millis(2)),
            starved: FIRST_PATIENCE * (1 << FAILURES.load(SeqCst).min(8)),
        }
    }

    /// Makes sure that the signal reaches our handler. If the C library had taken it away, those that were on
    /// their way may be lost, and are no longer waited for.
    fn listen(&self) {
        if signal::install(handler::answer) {
            self.roster.members.iter().for_each(Member::forget_signal);
        }
    }

    /// Outside a stop, the signal parks a thread that waits, and lets any other go on.
    fn park_waiting(&mut self) {
        let is_running = |member: &&mut Member| member.slot.state() == RestState::Running;
        if self.roster.others().filter(is_running).count() > FEW {
            let running = self.roster.others().filter(is_running);
            // If the queue of signals is full, the stop itself will say so.
            (running.filter(|member| member.may_be_waiting())).for_each(|member| _ = member.ask());
        }
    }

    /// Waits for the threads that have been signalled already.
    fn await_laggards(&mut self) -> Result<(), StopError> {
        let mut patience = self.patience();
        while let Err(laggard) = await_answers(&mut self.roster, patience) {
            if laggard.is_stuck {
                self.world.set_stuck(Some(laggard.member.slot));
                if self.haste == Haste::Hurried {
                    self.is_handed_over = true;
                    return Err(StopError::Slow);
                }
                FAILURES.store(FAILURES.load(SeqCst).max(1), SeqCst);
                patience.stuck = patience.starved;
            }
            if is_out_of_time(&mut self.first_failure) {
                let error = laggard.blame();
                let is_in_kernel =
                    matches!(error, StopError::Silent(_, Some(Activity::Uninterruptible)));
                self.world.waits_for_kernel.store(is_in_kernel, SeqCst);
                if !is_in_kernel {
                    // It may have swallowed the signal.
                    laggard.member.forget_signal();
                }
                return Err(error);
            }
            self.listen();
        }
        Ok(())
    }
}

fn is_out_of_time(first_failure: &mut Option<Instant>) -> bool {
    first_failure.get_or_insert_with(Instant::now).elapsed() > LONGEST
}

impl Drop for Tries {
    fn drop(&mut self) {
        if !self.is_handed_over {
            self.world.set_stuck(None);
            if FAILURES.swap(0, SeqCst) > 0 {
                world::advance(2);
            }
        }
    }
}
