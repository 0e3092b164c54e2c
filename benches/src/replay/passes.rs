//! The two ways of replaying a trace: one checks payloads and measures memory, one measures time.

use std::ptr;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use serde_json::{Value, json};

use super::subject::Subject;
use super::trace::Op;
use crate::statistics::median;

/// Timed passes go on for this long, but are no more than so many.
const TIME_WANTED: Duration = Duration::from_millis(100);
const MOST_PASSES: usize = 1000;

/// Which replay to make.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Pass {
    Space,
    Time,
}

impl Pass {
    /// Replays `ops`, which must be those of a [`Trace`](super::trace::Trace), and returns the figures.
    pub fn run(self, mut subject: impl Subject, ops: &[Op]) -> Result<Value> {
        match self {
            Self::Space => measure_space(&mut subject, ops),
            Self::Time => measure_time(&mut subject, ops),
        }
    }
}

#[derive(Clone, Copy)]
struct Slot {
    payload: *mut u8,
    size: usize,
}

const VACANT: Slot = Slot {
    payload: ptr::null_mut(),
    size: 0,
};

fn vacant_slots(ops: &[Op]) -> Vec<Slot> {
    let slots = ops.iter().map(|&op| op.slot() + 1).max().unwrap_or(0);
    // Written one by one, so that the table is resident before anything is measured.
    (0..slots).map(|_| std::hint::black_box(VACANT)).collect()
}

/// Makes one call, and returns whether it succeeded. C leaves a size of zero to the
/// implementation, and for `realloc` it may mean a free, so it is replayed as one byte.
#[inline(always)]
fn apply(subject: &mut impl Subject, slots: &mut [Slot], op: Op) -> bool {
    let slot = &mut slots[op.slot()];
    let (payload, size) = match op {
        Op::Allocate { size, .. } => (subject.allocate(size.max(1)), size),
        Op::Reallocate { size, .. } => {
            // SAFETY: a trace resizes only live slots.
            (
                unsafe { subject.reallocate(slot.payload, slot.size.max(1), size.max(1)) },
                size,
            )
        }
        Op::Free { .. } => {
            // SAFETY: a trace frees only live slots.
            unsafe { subject.free(slot.payload, slot.size.max(1)) };
            slot.payload = ptr::null_mut();
            return true;
        }
    };
    *slot = Slot { payload, size };
    if payload.is_null() {
        return false;
    }
    if let Op::Allocate { .. } = op {
        // A program touches what it allocates, so where an allocator puts it has a cost.
        // SAFETY: the allocation has at least one byte.
        unsafe { payload.write_volatile(1) };
    }
    true
}

fn measure_time(subject: &mut impl Subject, ops: &[Op]) -> Result<Value> {
    let mut slots = vacant_slots(ops);
    let mut times = Vec::with_capacity(MOST_PASSES);
    subject.start_timing();
    let began = Instant::now();
    while times.is_empty() || (began.elapsed() < TIME_WANTED && times.len() < MOST_PASSES) {
        let start = Instant::now();
        ensure!(timed_pass(subject, &mut slots, ops), "out of memory");
        times.push(start.elapsed().as_secs_f64());
        for slot in 0..slots.len() as u32 {
            if !slots[slot as usize].payload.is_null() {
                apply(subject, &mut slots, Op::Free { slot });
            }
        }
    }
    Ok(json!({ "ns_per_op": median(times) * 1e9 / ops.len() as f64 }))
}

#[inline(never)]
fn timed_pass(subject: &mut impl Subject, slots: &mut [Slot], ops: &[Op]) -> bool {
    ops.iter().all(|&op| apply(subject, slots, op))
}

/// The bytes that fill a slot's payload, over and over. They differ from slot to slot.
fn pattern(slot: usize) -> [u8; 8] {
    (slot as u64 + 1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .to_be_bytes()
}

fn fill(slots: &[Slot], slot: usize, from: usize) {
    let (Slot { payload, size }, pattern) = (slots[slot], pattern(slot));
    let tail = (size - size % pattern.len()).max(from);
    let body = from.next_multiple_of(pattern.len()).min(tail);
    for at in (from..body).chain(tail..size) {
        // SAFETY: the slot is live, and the byte within it.
        unsafe { payload.add(at).write(pattern[at % pattern.len()]) };
    }
    for at in (body..tail).step_by(pattern.len()) {
        // SAFETY: the slot is live, and the whole pattern within it.
        unsafe { payload.add(at).cast::<[u8; 8]>().write(pattern) };
    }
}

fn is_intact(slots: &[Slot], slot: usize, len: usize) -> bool {
    // SAFETY: the slot is live, and this much of it has been filled.
    let bytes = unsafe { std::slice::from_raw_parts(slots[slot].payload, len) };
    let (words, rest) = bytes.as_chunks();
    let pattern = pattern(slot);
    words.iter().all(|word| *word == pattern) && pattern.starts_with(rest)
}

/// The index of the call after which the most payload is live, and that total.
fn peak_of(ops: &[Op], slots: &mut [Slot]) -> (usize, usize) {
    let (mut live, mut peak) = (0, (0, 0));
    for (index, op) in ops.iter().enumerate() {
        live = live + op.size() - std::mem::replace(&mut slots[op.slot()].size, op.size());
        if live > peak.1 {
            peak = (index, live);
        }
    }
    peak
}

fn measure_space(subject: &mut impl Subject, ops: &[Op]) -> Result<Value> {
    let mut slots = vacant_slots(ops);
    let (peak_index, peak_bytes) = peak_of(ops, &mut slots);
    let mut usage = None;
    subject.start_measuring();
    for (index, &op) in ops.iter().enumerate() {
        let (call, slot) = (index + 1, op.slot());
        let old_size = if slots[slot].payload.is_null() {
            0
        } else {
            slots[slot].size
        };
        let kept = old_size.min(op.size());
        // What a realloc keeps is checked when it is freed, or this would take quadratic time.
        if old_size > kept && !is_intact(&slots, slot, old_size) {
            bail!("a payload was disturbed before call {call}");
        }
        ensure!(
            apply(subject, &mut slots, op),
            "out of memory at call {call}"
        );
        if !matches!(op, Op::Free { .. }) {
            // C requires no more alignment than an object of the size could need.
            let alignment = 1 << op.size().clamp(1, 16).ilog2();
            ensure!(
                slots[slot].payload.addr().is_multiple_of(alignment),
                "call {call} is misaligned"
            );
            fill(&slots, slot, kept);
            subject.sample(op.size());
        }
        if index == peak_index {
            usage = subject.usage();
        }
    }
    let mut live = (0..slots.len()).filter(|&slot| !slots[slot].payload.is_null());
    ensure!(
        live.all(|slot| is_intact(&slots, slot, slots[slot].size)),
        "a payload was disturbed by the end"
    );
    subject.check()?;
    let footprint = subject.peak_footprint().max(peak_bytes);
    Ok(json!({
        "heap_bytes": footprint,
        "utilization": peak_bytes as f64 / footprint.max(1) as f64,
        "internal_fragmentation": usage.map(|usage| usage.internal_fragmentation(peak_bytes)),
        "external_fragmentation": usage.map(|usage| usage.external_fragmentation()),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Never reuses memory, but steps by `stride` whatever the size, and copies nothing.
    struct Careless {
        next: *mut u8,
        stride: usize,
    }

    impl Subject for Careless {
        fn allocate(&mut self, _: usize) -> *mut u8 {
            self.next = self.next.wrapping_add(self.stride);
            self.next
        }

        unsafe fn reallocate(&mut self, _: *mut u8, _: usize, size: usize) -> *mut u8 {
            self.allocate(size)
        }

        unsafe fn free(&mut self, _: *mut u8, _: usize) {}

        fn peak_footprint(&mut self) -> usize {
            200
        }
    }

    fn replay(stride: usize, ops: &[Op]) -> Result<Value> {
        let mut memory = [0u128; 64];
        Pass::Space.run(
            Careless {
                next: memory.as_mut_ptr().cast(),
                stride,
            },
            ops,
        )
    }

    #[test]
    fn overlaps_lost_bytes_and_misalignment_are_caught() {
        let [first, second] = [0, 1].map(|slot| Op::Allocate { slot, size: 25 });
        let free = Op::Free { slot: 0 };
        assert_eq!(
            replay(32, &[first, second, free]).unwrap()["utilization"],
            0.25
        );
        for (stride, ops, message) in [
            (
                16,
                &[first, second, free][..],
                "a payload was disturbed before call 3",
            ),
            (16, &[first, second], "a payload was disturbed by the end"),
            (
                32,
                &[first, Op::Reallocate { slot: 0, size: 30 }, free],
                "a payload was disturbed before call 3",
            ),
            (40, &[first], "call 1 is misaligned"),
        ] {
            assert_eq!(replay(stride, ops).unwrap_err().to_string(), message);
        }
    }
}
