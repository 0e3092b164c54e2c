//! Stopping the program's threads, and letting them go.
//!
//! The kernel says which threads there are, so none has to register. Each is sent a signal with the
//! number of a slot, where its handler reports the top of its stack before it goes to sleep.

use std::ffi::CStr;
use std::fmt;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::{Duration, Instant};

use super::helpers::MAX_HELPERS;
use crate::os::futex;
use crate::os::memory::{Reservation, Zeroed};
use crate::os::signal::{self, Interrupted};
use crate::os::tasks::{self, ThreadId, ThreadList};
use crate::os::thread::{self, Descriptor};
use crate::sync::{Backoff, Critical};

const MAX_THREADS: usize = 1 << 16;
/// How often a thread that has not answered is checked for having ended.
const POLL: Duration = Duration::from_micros(200);

/// How often a list that lacks some thread is read again. Each time, a thread must have just ended.
const LIST_RETRIES: usize = 1000;

// The steps of a slot, which its state holds beside the number of the stop.
const ASKED: u32 = 1;
const ANSWERING: u32 = 2;
const STOPPED: u32 = 3;
/// The thread has ended, or the stop has been called off.
const EXCUSED: u32 = 0;

fn state(stop: u32, step: u32) -> u32 {
    stop << 2 | step
}

struct Slot {
    state: AtomicU32,
    thread: AtomicU32,
    frame: AtomicUsize,
    descriptor: AtomicUsize,
    alternate_stack: [AtomicUsize; 2],
}

// SAFETY: integers.
unsafe impl Zeroed for Slot {}

/// A thread whose roots can be read.
#[derive(Clone)]
pub struct Thread {
    /// Its number.
    pub id: ThreadId,
    /// glibc's record of it.
    pub descriptor: Descriptor,
    /// The lowest address in use on the stack that it is on. Its registers are above this.
    pub frame: usize,
    /// Its alternate signal stack, which may be empty.
    pub alternate_stack: Range<usize>,
}

impl Thread {
    /// Whether it runs on neither its own stack nor its alternate one.
    pub fn is_astray(&self) -> bool {
        !self.alternate_stack.contains(&self.frame)
            && self.descriptor.stack_above(self.frame).is_none()
    }
}

/// Why the world could not be stopped.
#[derive(Clone, Copy)]
pub enum StopError {
    /// This thread did not answer in time.
    Silent(ThreadId),
    /// Listing the threads failed with this `errno`.
    NoList(i32),
    /// There are more threads than slots.
    TooMany,
}

impl fmt::Display for StopError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Silent(thread) => write!(
                formatter,
                "{thread} cannot be stopped: it blocks signal 33, or is stuck in the kernel or a debugger"
            ),
            Self::NoList(errno) => write!(
                formatter,
                "the threads cannot be listed: reading /proc/self/task failed with error {errno}"
            ),
            Self::TooMany => write!(formatter, "there are more than {MAX_THREADS} threads"),
        }
    }
}

/// What the collector and the signal handlers share.
pub struct World {
    slots: &'static [Slot],
    /// The number of the last stop that has ended. Stopped threads sleep on it.
    ended: AtomicU32,
    /// How many threads are in the handler. The collector sleeps on it.
    inside: AtomicU32,
    /// The collector's own threads, which hold no roots and are never stopped.
    exempt: [AtomicU32; MAX_HELPERS + 1],
    exempt_stacks: [[AtomicUsize; 2]; MAX_HELPERS + 1],
    exempt_count: AtomicU32,
}

impl World {
    /// With no thread stopped.
    pub fn new(reservation: &mut Reservation) -> Self {
        let zero = || AtomicU32::new(0);
        Self {
            slots: reservation.table(MAX_THREADS),
            ended: zero(),
            inside: zero(),
            exempt: Default::default(),
            exempt_stacks: Default::default(),
            exempt_count: zero(),
        }
    }

    /// Starts one of the collector's threads, which is never stopped.
    pub fn spawn_exempt(
        &'static self,
        name: &CStr,
        body: impl Fn() + Copy + Send + 'static,
    ) -> bool {
        let before = self.exempt_count.load(SeqCst);
        let started = thread::spawn(name, move || {
            self.exempt_caller();
            body();
        });
        while started && self.exempt_count.load(SeqCst) == before {
            futex::wait(&self.exempt_count, before, None);
        }
        started
    }

    fn exempt_caller(&self) {
        let index = self.exempt_count.load(SeqCst) as usize;
        let stack = Descriptor::current().whole_stack();
        self.exempt[index].store(ThreadId::current().0, SeqCst);
        self.exempt_stacks[index][0].store(stack.start, SeqCst);
        self.exempt_stacks[index][1].store(stack.end, SeqCst);
        self.exempt_count.fetch_add(1, SeqCst);
        futex::wake_all(&self.exempt_count);
    }

    /// For a forked child.
    pub fn forget_other_threads(&self) {
        self.exempt
            .iter()
            .chain([&self.exempt_count, &self.inside])
            .for_each(|word| word.store(0, SeqCst));
    }

    /// Waits until the threads of the last stop have had `gap` to run, so that stops in a row do not
    /// add up to one long one.
    pub fn let_run(&self, gap: Duration, since: Instant) {
        const LONGEST: Duration = Duration::from_millis(5);
        let (mut backoff, mut since) = (Backoff::default(), since);
        let start = Instant::now();
        while self.inside.load(SeqCst) > 0 && start.elapsed() < LONGEST {
            backoff.wait();
            since = Instant::now();
        }
        if let Some(rest) = gap.checked_sub(since.elapsed()) {
            futex::nap(rest);
        }
    }

    /// Stops every other thread of the program. If one takes longer than `patience`, all are let go:
    /// it may be waiting, with signals blocked, for a lock that a stopped thread holds.
    pub fn stop(
        &'static self,
        list: &mut ThreadList,
        patience: Duration,
    ) -> Result<Stopped<'static>, StopError> {
        let mut stopped = Stopped {
            world: self,
            number: self.ended.load(SeqCst).wrapping_add(1),
            asked: 0,
        };
        if tasks::is_single_threaded() {
            return Ok(stopped);
        }
        WORLD.get_or_init(|| self);
        signal::install(answer);
        let deadline = Instant::now() + patience;
        let (mut retries, mut backoff) = (LIST_RETRIES, Backoff::default());
        // A running thread may start another, so the list is only complete once all on it have stopped.
        loop {
            let known = stopped.asked;
            let mut result = Ok(());
            let is_whole = list
                .for_each_other(|thread| result = result.and_then(|()| stopped.ask(thread, known)))
                .map_err(StopError::NoList)?;
            result?;
            if stopped.asked == known {
                if is_whole {
                    return Ok(stopped);
                }
                retries = retries
                    .checked_sub(1)
                    .ok_or(StopError::NoList(libc::ESRCH))?;
                backoff.wait();
            }
            (known..stopped.asked).try_for_each(|index| stopped.await_answer(index, deadline))?;
        }
    }
}

/// Proof that the world is stopped. Dropping it lets the threads go.
pub struct Stopped<'a> {
    world: &'a World,
    number: u32,
    asked: usize,
}

impl Stopped<'_> {
    fn slots(&self) -> &[Slot] {
        &self.world.slots[..self.asked]
    }

    /// Whether there was anyone to stop.
    pub fn has_company(&self) -> bool {
        self.asked > 0
    }

    /// The stacks of the collector's own threads.
    pub fn exempt_stacks(&self) -> impl Iterator<Item = Range<usize>> {
        self.world.exempt_stacks[..self.world.exempt_count.load(SeqCst) as usize]
            .iter()
            .map(|[start, end]| start.load(SeqCst)..end.load(SeqCst))
    }

    /// The stopped threads.
    pub fn threads(&self) -> impl Iterator<Item = Thread> {
        self.slots()
            .iter()
            .filter(|slot| slot.state.load(SeqCst) == state(self.number, STOPPED))
            .map(|slot| Thread {
                id: ThreadId(slot.thread.load(Relaxed)),
                // SAFETY: the thread stored its own, and is stopped.
                descriptor: unsafe { Descriptor::at(slot.descriptor.load(Relaxed)) },
                frame: slot.frame.load(Relaxed),
                alternate_stack: slot.alternate_stack[0].load(Relaxed)
                    ..slot.alternate_stack[1].load(Relaxed),
            })
    }

    /// Signals `thread`, unless it is exempt or in one of the first `known` slots.
    fn ask(&mut self, thread: ThreadId, known: usize) -> Result<(), StopError> {
        let is_exempt = self
            .world
            .exempt
            .iter()
            .any(|exempt| exempt.load(SeqCst) == thread.0);
        if !is_exempt
            && !self.slots()[..known]
                .iter()
                .any(|slot| slot.thread.load(Relaxed) == thread.0)
        {
            let slot = self.world.slots.get(self.asked).ok_or(StopError::TooMany)?;
            slot.thread.store(thread.0, Relaxed);
            slot.state.store(state(self.number, ASKED), SeqCst);
            signal::send(thread, (self.number as usize) << 32 | self.asked);
            self.asked += 1;
        }
        Ok(())
    }

    fn await_answer(&self, index: usize, deadline: Instant) -> Result<(), StopError> {
        let slot = &self.world.slots[index];
        let (thread, mut next_check) = (ThreadId(slot.thread.load(Relaxed)), Instant::now() + POLL);
        loop {
            let inside = self.world.inside.load(SeqCst);
            if slot.state.load(SeqCst) == state(self.number, STOPPED) {
                return Ok(());
            }
            let now = Instant::now();
            if now >= next_check {
                if (thread.is_gone() || thread.is_inert()) && self.excuse(slot) {
                    return Ok(());
                } else if now > deadline {
                    return Err(StopError::Silent(thread));
                }
                next_check = now + POLL;
            }
            futex::wait(&self.world.inside, inside, Some(POLL));
        }
    }

    /// Takes back the request to a thread, unless it has begun to answer.
    fn excuse(&self, slot: &Slot) -> bool {
        slot.state
            .compare_exchange(
                state(self.number, ASKED),
                state(self.number, EXCUSED),
                SeqCst,
                SeqCst,
            )
            .is_ok()
    }
}

impl Drop for Stopped<'_> {
    fn drop(&mut self) {
        for slot in self.slots() {
            // A thread that is still writing to its slot must finish before the slot is reused.
            let mut backoff = Backoff::default();
            while !self.excuse(slot) && slot.state.load(SeqCst) == state(self.number, ANSWERING) {
                backoff.wait();
            }
        }
        self.world.ended.store(self.number, SeqCst);
        if self.has_company() {
            futex::wake_all(&self.world.ended);
        }
    }
}

/// For the signal handler, which takes no argument.
static WORLD: OnceLock<&World> = OnceLock::new();

/// The signal handler.
fn answer(interrupted: Interrupted) {
    if Critical::postpones(interrupted.ticket) {
        return;
    }
    let world = WORLD.get().expect("it is set before any signal is sent");
    let (number, slot) = (
        (interrupted.ticket >> 32) as u32,
        &world.slots[interrupted.ticket % MAX_THREADS],
    );
    if slot
        .state
        .compare_exchange(
            state(number, ASKED),
            state(number, ANSWERING),
            SeqCst,
            SeqCst,
        )
        .is_err()
    {
        return;
    }
    slot.frame.store(interrupted.frame, Relaxed);
    slot.descriptor
        .store(Descriptor::current().address(), Relaxed);
    slot.alternate_stack[0].store(interrupted.alternate_stack.start, Relaxed);
    slot.alternate_stack[1].store(interrupted.alternate_stack.end, Relaxed);
    slot.state.store(state(number, STOPPED), SeqCst);
    world.inside.fetch_add(1, SeqCst);
    futex::wake_one(&world.inside);
    let before = number.wrapping_sub(1);
    while world.ended.load(SeqCst) == before {
        futex::wait(&world.ended, before, None);
    }
    world.inside.fetch_sub(1, SeqCst);
}
