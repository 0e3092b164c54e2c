//! The stack of frames: a small buffer for the newest, and a list of segments for the rest.
//!
//! When the buffer is full, or a continuation is captured, its frames move into segments. Those
//! never change, so continuations share them. A return past the oldest frame in the buffer copies
//! one segment back. Frames hold no addresses of other frames: the call before a return address
//! tells how far below the caller's frame starts.

use std::cell::Cell;

use super::Pc;
use crate::compile::instruction::FIRST_ARGUMENT;
use crate::value::error::{Error, Result};
use crate::value::{Slots, Value};

const BUFFER_SLOTS: usize = 8192;
/// A frame up to this size fits in the buffer if it starts at or below the limit.
pub const SMALL_FRAME: usize = 256;
/// Short, since a program that keeps capturing continuations copies one segment each time.
const SEGMENT_SLOTS: usize = 44;
/// 256 MiB.
const MAX_SLOTS: usize = 32 << 20;

/// A segment is a vector of these three and its frames, less the first return address.
const OLDER: usize = 0;
const DEPTH: usize = 1;
const RESUME: usize = 2;

pub(super) struct Stack {
    pub slots: Slots,
    /// Where the running procedure's frame starts. The dispatch loop keeps a copy of its own.
    pub frame: usize,
    /// The newest segment, or the empty list.
    pub segments: Value,
}

fn return_address(slot: &Cell<Value>) -> Pc {
    // SAFETY: the callers pass the first slot of a frame, or where a segment resumes.
    unsafe { Pc::from_slot(slot.get()) }
}

fn copy(from: &[Cell<Value>], to: &[Cell<Value>]) {
    from.iter()
        .zip(to)
        .for_each(|(from, to)| to.set(from.get()));
}

impl Stack {
    pub fn new() -> Result<Self> {
        let mut stack = Self {
            slots: Value::new_vector(BUFFER_SLOTS)?.1,
            frame: 0,
            segments: Value::NIL,
        };
        stack.reset(Value::NIL);
        Ok(stack)
    }

    /// Leaves one empty frame, which returns to `segments`.
    pub fn reset(&mut self, segments: Value) {
        (self.frame, self.segments) = (0, segments);
        self.slots[0].set(Pc::underflow().to_slot());
    }

    /// The highest index at which a small frame may start.
    pub fn limit(&self) -> usize {
        self.slots.len() - SMALL_FRAME
    }

    #[inline]
    pub fn registers(&self) -> Slots {
        &self.slots[self.frame..]
    }

    #[inline]
    fn caller(&self, frame: usize) -> usize {
        frame - return_address(&self.slots[frame]).previous().get().a()
    }

    /// Pops the frame, and gives the address at which its caller goes on.
    #[inline]
    pub fn return_value(&mut self, value: Value) -> Pc {
        let (address, caller) = (
            return_address(&self.slots[self.frame]),
            self.caller(self.frame),
        );
        self.slots[self.frame].set(value);
        self.frame = caller;
        address
    }

    /// Makes room for the frame, of which `live` slots are in use, to grow to `size`.
    #[inline]
    pub fn reserve(&mut self, size: usize, live: usize) -> Result<()> {
        if self.frame + size <= self.slots.len() {
            Ok(())
        } else {
            self.grow(size, live)
        }
    }

    #[cold]
    fn grow(&mut self, size: usize, live: usize) -> Result<()> {
        self.spill(live)?;
        self.fit(size, live)
    }

    /// Makes the buffer large enough for a frame of `size`, wherever in a segment it may end up.
    pub fn fit(&mut self, size: usize, live: usize) -> Result<()> {
        if size + SMALL_FRAME > self.slots.len() {
            let larger = Value::new_vector(size + BUFFER_SLOTS)?.1;
            copy(&self.slots[..self.frame + live], larger);
            self.slots = larger;
            super::attention::request();
        }
        Ok(())
    }

    /// Moves all frames but the running one, of which `live` slots are in use, into segments.
    pub fn spill(&mut self, live: usize) -> Result<()> {
        if self.frame == 0 {
            return Ok(());
        }
        let below = self
            .segments
            .as_vector()
            .map_or(0, |segment| segment[DEPTH].get().as_offset());
        if below + self.frame > MAX_SLOTS {
            return Err(
                Error::new("recursion is too deep: the stack has reached 256 MiB")
                    .help("does a procedure call itself without end?"),
            );
        }
        let newest = Cell::new(Value::NIL);
        let (mut link, mut top) = (&newest, self.frame);
        while top > 0 {
            let mut bottom = self.scrub_caller(top);
            while bottom > 0 && top - self.caller(bottom) <= SEGMENT_SLOTS {
                bottom = self.scrub_caller(bottom);
            }
            let (segment, slots) = Value::new_vector(RESUME + top - bottom)?;
            slots[DEPTH].set(Value::count(below + top));
            slots[RESUME].set(self.slots[top].get());
            copy(&self.slots[bottom + 1..top], &slots[RESUME + 1..]);
            link.set(segment);
            (link, top) = (&slots[OLDER], bottom);
        }
        link.set(self.segments);
        copy(&self.registers()[..live], self.slots);
        self.reset(newest.get());
        Ok(())
    }

    /// Returns `value` to the newest segment, if there is one.
    pub fn underflow(&mut self, value: Value) -> Option<Pc> {
        let segment = self.segments.as_vector()?;
        self.reset(segment[OLDER].get());
        copy(&segment[RESUME + 1..], &self.slots[1..]);
        self.frame = segment.len() - RESUME;
        self.slots[self.frame].set(segment[RESUME].get());
        Some(self.return_value(value))
    }

    /// Clears the slots that hold nothing but leftovers, which would keep garbage alive.
    pub fn scrub(&self, live: usize) {
        self.registers()
            .iter()
            .skip(live.max(FIRST_ARGUMENT))
            .for_each(|slot| slot.set(Value::ZERO));
        let mut frame = self.frame;
        while frame > 0 {
            frame = self.scrub_caller(frame);
        }
    }

    /// Clears the slots that the caller of `frame` has not written yet, and gives its frame.
    #[inline]
    fn scrub_caller(&self, frame: usize) -> usize {
        let call = return_address(&self.slots[frame]).previous().get();
        self.clear_below(frame, call.c());
        frame - call.a()
    }

    /// Clears the slot `top - 1 - n` for each bit `n` of `mask`.
    #[inline]
    pub fn clear_below(&self, top: usize, mut mask: usize) {
        while mask != 0 {
            self.slots[top - 1 - mask.trailing_zeros() as usize].set(Value::ZERO);
            mask &= mask - 1;
        }
    }

    /// The calls that are waiting for a return, newest first.
    pub fn calls(&self) -> impl Iterator<Item = Pc> {
        // Each part is a run of frames, with the slot in which its first return address belongs.
        let in_part = |frames: Slots, newest: Pc| {
            let mut top = frames.len();
            std::iter::successors(Some(newest.previous()), move |call| {
                top -= call.get().a();
                (top > 0).then(|| return_address(&frames[top]).previous())
            })
        };
        let buffer = (self.frame > 0).then(|| {
            in_part(
                &self.slots[..self.frame],
                return_address(&self.slots[self.frame]),
            )
        });
        let segments =
            std::iter::successors(self.segments.as_vector(), |s| s[OLDER].get().as_vector());
        let older = segments.map(move |s| in_part(&s[RESUME..], return_address(&s[RESUME])));
        buffer.into_iter().chain(older).flatten()
    }
}
