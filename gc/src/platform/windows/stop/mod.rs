//! Stopping threads by suspending them.
//!
//! Windows lists the threads, so none has to register. Suspending one disturbs none of its waits. One that
//! is found in a critical section is resumed, waits at the end of that, and is then suspended again.

mod registers;
mod roster;

use std::fmt;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::{Modules, process_heap, thread};
use crate::platform::futex;
use crate::platform::memory::Reservation;
use crate::platform::stop::{Haste, Thread};
use crate::platform::thread::ThreadId;
use roster::Roster;

/// How many threads there may be.
const CAPACITY: usize = 1 << 17;
/// How long the first try waits for a thread to leave its critical section. Each further one waits twice as long.
const FIRST_PATIENCE: Duration = Duration::from_millis(16);
/// After this long, the stop is given up.
const LONGEST: Duration = Duration::from_secs(4);

/// Goes up when a stop begins and when it ends, so it is odd during one.
static PHASE: AtomicU32 = AtomicU32::new(0);

/// Waits for the end of the stop that is under way, if there is one.
pub fn stop_postponed(_ticket: usize) {
    let phase = PHASE.load(SeqCst);
    while phase % 2 == 1 && PHASE.load(SeqCst) == phase {
        futex::wait(&PHASE, phase, None);
    }
}

/// Why the world could not be stopped.
#[derive(Clone, Copy)]
pub enum StopError {
    /// This thread could not be suspended in time.
    Silent(ThreadId),
    /// The stop would take long, and the caller is in a hurry.
    #[expect(
        dead_code,
        reason = "no call of the system's keeps a thread from being suspended"
    )]
    Slow,
    /// Listing the threads failed with this status.
    NoList(i32),
    /// There are more threads than the table holds.
    TooMany,
}

impl fmt::Display for StopError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Silent(thread) => write!(
                formatter,
                "{thread} cannot be stopped: something else has suspended it inside the collector, or its registers cannot be read"
            ),
            Self::Slow => write!(formatter, "stopping the threads would take long"),
            Self::NoList(status) => write!(
                formatter,
                "listing the threads failed with status {status:#x}"
            ),
            Self::TooMany => write!(formatter, "there are too many threads to list"),
        }
    }
}

/// What lasts from stop to stop.
pub struct World {
    /// Only a thread with the right to collect takes this, so it never waits.
    roster: Mutex<Roster>,
}

impl World {
    /// With no thread stopped, and room for some of `most_threads`, since each takes much.
    pub fn new(reservation: &mut Reservation, most_threads: usize) -> Self {
        Self {
            roster: Mutex::new(Roster::new(reservation, CAPACITY.min(most_threads / 32))),
        }
    }

    /// No thread holds a stop up for long.
    pub fn is_held_up(&self) -> bool {
        false
    }

    /// Nor does one that waits in the kernel.
    pub fn waits_for_kernel(&self) -> bool {
        false
    }

    /// There is no `fork`.
    pub fn forget_other_threads(&self) {}

    /// Waits until the threads of the last stop have had `gap` to run.
    pub fn let_run(&self, gap: Duration, since: Instant) {
        gap.checked_sub(since.elapsed())
            .inspect(|&rest| futex::nap(rest));
    }
}

/// The tries at one stop.
pub struct Tries {
    world: &'static World,
    first: Instant,
    patience: Duration,
}

impl Tries {
    /// None so far. The caller must have the right to collect.
    pub fn new(world: &'static World, _: Haste, _pause_target: Option<Duration>) -> Self {
        Self {
            world,
            first: Instant::now(),
            patience: FIRST_PATIENCE,
        }
    }

    /// Nothing has to be done while the program runs.
    pub fn prepare(&mut self) -> Result<(), StopError> {
        thread::listen();
        Ok(())
    }

    /// Tries once, and runs `body` if the world stops.
    pub fn stop<R>(&mut self, body: impl FnOnce(&Stopped<'_>) -> R) -> Result<R, StopError> {
        let locked = self.world.roster.lock();
        let roster = &mut *locked.unwrap_or_else(PoisonError::into_inner);
        process_heap::locked(|| {
            let since = Instant::now();
            PHASE.fetch_add(1, SeqCst);
            let result = roster.suspend_all(since + self.patience).map(|()| {
                // SAFETY: the world is stopped and the heap locked, until `body` returns.
                let modules = unsafe { Modules::new() };
                body(&Stopped {
                    modules,
                    since,
                    roster,
                })
            });
            PHASE.fetch_add(1, SeqCst);
            roster.resume_all();
            futex::wake_all(&PHASE);
            result
        })
    }

    /// Notes that a try has failed, and returns `error` unless there is to be another. The thread may have
    /// needed a lock that a suspended one held.
    pub fn excuse(&mut self, error: StopError) -> Result<(), StopError> {
        if !matches!(error, StopError::Silent(_)) || self.first.elapsed() > LONGEST {
            return Err(error);
        }
        futex::nap(self.patience);
        self.patience *= 2;
        Ok(())
    }
}

/// Proof that the world is stopped.
pub struct Stopped<'a> {
    /// The executable and its libraries.
    pub modules: Modules,
    /// When stopping began.
    pub since: Instant,
    roster: &'a Roster,
}

impl Stopped<'_> {
    /// The stopped threads.
    pub fn threads(&self) -> impl Iterator<Item = &Thread> {
        self.roster.threads()
    }
}
