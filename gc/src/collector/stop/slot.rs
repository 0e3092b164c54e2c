//! What a thread and the collector tell each other.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::time::Duration;

use crate::os::descriptor::Descriptor;
use crate::os::frame::{Call, Sighting};
use crate::os::futex;
use crate::os::memory::Zeroed;
use crate::os::tasks::ThreadId;
use crate::os::wait::Tripwire;

/// A thread whose roots can be read.
#[derive(Clone)]
pub struct Thread {
    /// Its number.
    pub id: ThreadId,
    /// glibc's record of it.
    pub descriptor: Descriptor,
    /// The lowest address in use on the stack that it is on. Its registers are above this.
    pub frame: usize,
    /// Where that stack ends if it is the thread's own, and otherwise 0.
    pub top: usize,
    /// A part of the stack above `frame` that holds nothing of use. It may be empty.
    pub dead: Range<usize>,
    /// All of the stack that glibc made for it. The main thread has none.
    pub created_stack: Range<usize>,
    /// Its alternate signal stack, which may be empty.
    pub alternate_stack: Range<usize>,
    /// For a stopped thread, the index of its slot, and how often a thread has come to rest in that.
    pub slot: usize,
    pub rests: usize,
}

impl Thread {
    const WORDS: usize = 9;

    /// The calling thread, whose number is `id`. Each works this out for itself, while its memory is at
    /// hand, and a parked one only once.
    pub fn current(id: ThreadId, frame: usize, alternate_stack: Range<usize>) -> Self {
        let descriptor = Descriptor::current();
        Self {
            id,
            descriptor,
            frame,
            top: descriptor.stack_above(frame).map_or(0, |stack| stack.end),
            dead: 0..0,
            created_stack: descriptor.created_stack().unwrap_or_default(),
            alternate_stack,
            slot: 0,
            rests: 0,
        }
    }

    /// Whether it runs on neither its own stack nor its alternate one.
    pub fn is_astray(&self) -> bool {
        self.top == 0 && !self.alternate_stack.contains(&self.frame)
    }

    /// What it is using of its own stack, if it is on that.
    pub fn stack_in_use(&self) -> Option<[Range<usize>; 2]> {
        (self.top != 0).then_some(match self.dead.is_empty() {
            true => [self.frame..self.top, 0..0],
            false => [self.frame..self.dead.start, self.dead.end..self.top],
        })
    }
}

/// What a thread is doing, as far as stops go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// It may be running the program.
    Running,
    /// So it may, but a signal is on its way.
    Asked,
    /// It is in the handler.
    Resting {
        /// Whether it is in a system call there, which the program's signals can interrupt.
        is_parked: bool,
        /// The phase of the world in which it was last claimed. While that is a stop that has not ended,
        /// it must not leave.
        claim: u32,
    },
}

impl State {
    fn pack(self) -> u64 {
        match self {
            Self::Running => 0,
            Self::Asked => 1,
            Self::Resting { is_parked, claim } => u64::from(claim) << 32 | 2 | u64::from(is_parked),
        }
    }

    fn unpack(word: u64) -> Self {
        match word {
            0 => Self::Running,
            1 => Self::Asked,
            _ => Self::Resting {
                is_parked: word & 1 != 0,
                claim: (word >> 32) as u32,
            },
        }
    }
}

/// A thread's for as long as it lives. What each stop reads comes first.
///
/// The state and the world's phase are `SeqCst`. The rest is `Relaxed`, and like the thread's stack is
/// written before a change of state and read after one.
#[repr(C, align(64))]
pub(super) struct Slot {
    state: AtomicU64,
    id: AtomicU32,
    /// Whether it was last signalled because of a handler on top of its parked call.
    pub was_tripped: AtomicBool,
    pub tripwire: Tripwire,
    thread: [AtomicUsize; Thread::WORDS],
    rests: AtomicUsize,
    /// Nanoseconds by the world's clock.
    asked_at: AtomicU64,
    sighting: [AtomicUsize; 9],
}

// SAFETY: integers, and a flag.
unsafe impl Zeroed for Slot {}

impl Slot {
    /// Gives the slot to a new thread.
    pub fn assign(&self, id: ThreadId) {
        self.id.store(id.0, Relaxed);
        self.set_sighting(Sighting::default());
        self.set_state(State::Running);
    }

    pub fn id(&self) -> ThreadId {
        ThreadId(self.id.load(Relaxed))
    }

    pub fn state(&self) -> State {
        State::unpack(self.state.load(SeqCst))
    }

    pub fn set_state(&self, state: State) {
        self.state.store(state.pack(), SeqCst);
    }

    /// Returns whether the state was `from`.
    pub fn change(&self, from: State, to: State) -> bool {
        self.state
            .compare_exchange(from.pack(), to.pack(), SeqCst, SeqCst)
            .is_ok()
    }

    /// For the thread itself. It claims itself for a stop that is under way, or it would be gone before the
    /// collector looked.
    pub fn rest(&self, is_parked: bool, phase: &AtomicU32) {
        let claim = phase.load(SeqCst);
        self.set_state(State::Resting { is_parked, claim });
    }

    /// Keeps the thread at rest during `phase`. Returns false unless it is resting, and still in `state`.
    pub fn claim(&self, state: State, phase: u32) -> bool {
        let State::Resting { is_parked, claim } = state else {
            return false;
        };
        claim == phase
            || self.change(
                state,
                State::Resting {
                    is_parked,
                    claim: phase,
                },
            )
    }

    /// For the thread itself. It waits while it is claimed for the `phase` that the world is in. A claim and
    /// its leaving both exchange the state, so only one of them succeeds.
    pub fn leave(&self, phase: &AtomicU32) {
        while let state @ State::Resting { claim, .. } = self.state() {
            if claim % 2 == 0 || claim != phase.load(SeqCst) {
                self.change(state, State::Running);
            } else if self.change(
                state,
                State::Resting {
                    is_parked: false,
                    claim,
                },
            ) {
                futex::wait(phase, claim, None);
            }
        }
    }

    pub fn asked_at(&self) -> Duration {
        Duration::from_nanos(self.asked_at.load(Relaxed))
    }

    pub fn set_asked_at(&self, time: Duration) {
        self.asked_at.store(time.as_nanos() as u64, Relaxed);
    }

    /// The call that the thread was last seen asleep in.
    pub fn sighting(&self) -> Option<Sighting> {
        let [number, stack, next, arguments @ ..] =
            self.sighting.each_ref().map(|word| word.load(Relaxed));
        let call = Call {
            number: number as _,
            arguments,
        };
        (stack != 0).then_some(Sighting { call, stack, next })
    }

    pub fn set_sighting(&self, Sighting { call, stack, next }: Sighting) {
        let words = [call.number as usize, stack, next]
            .into_iter()
            .chain(call.arguments);
        self.sighting
            .iter()
            .zip(words)
            .for_each(|(place, word)| place.store(word, Relaxed));
    }

    /// For the thread itself, before it rests.
    pub fn describe(&self, thread: &Thread) {
        let Thread {
            descriptor,
            frame,
            top,
            dead,
            created_stack: created,
            alternate_stack: alternate,
            ..
        } = thread;
        let words: [_; Thread::WORDS] = [
            descriptor.address(),
            *frame,
            *top,
            dead.start,
            dead.end,
            created.start,
            created.end,
            alternate.start,
            alternate.end,
        ];
        self.thread
            .iter()
            .zip(words)
            .for_each(|(place, word)| place.store(word, Relaxed));
        self.rests.store(self.rests.load(Relaxed) + 1, Relaxed);
    }

    /// The thread, whose slot has this `index`.
    ///
    /// # Safety
    /// The thread is claimed, and stays so while the result is used.
    #[inline]
    pub unsafe fn thread(&self, index: usize) -> Thread {
        let word = |number: usize| self.thread[number].load(Relaxed);
        Thread {
            id: self.id(),
            // SAFETY: the thread stored its own, and is stopped.
            descriptor: unsafe { Descriptor::at(word(0)) },
            frame: word(1),
            top: word(2),
            dead: word(3)..word(4),
            created_stack: word(5)..word(6),
            alternate_stack: word(7)..word(8),
            slot: index,
            rests: self.rests.load(Relaxed),
        }
    }
}
