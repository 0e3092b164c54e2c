//! Two workloads whose objects are plain bytes.

use fastrand::Rng;

use super::{Step, Steps, Workload, filled};
use crate::heap::Buffers;
use crate::protocol::Job;

/// Fills a table with buffers of 16 bytes to 1 MiB, then replaces random ones.
pub struct MixedSizes {
    slots: usize,
    steps: std::ops::Range<usize>,
    random: Rng,
}

impl MixedSizes {
    /// Each doubling of the length is half as likely, so each gets an equal share of the bytes.
    #[inline]
    fn random_len(&mut self) -> usize {
        let least = 16 << self.random.u32(..).trailing_zeros().min(15);
        self.random.usize(least..2 * least)
    }
}

impl Workload for MixedSizes {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            slots: job.size,
            steps: 0..job.size + job.rounds,
            random: Rng::with_seed(thread as u64),
        }
    }

    fn roots(&self) -> usize {
        self.slots
    }
}

impl<H: Buffers> Steps<H> for MixedSizes {
    type Root = H::Buffer;

    fn step(&mut self, heap: H, roots: &mut [Option<H::Buffer>]) -> Step {
        let Some(step) = self.steps.next() else {
            return Step::Done;
        };
        let slot = if step < self.slots {
            step
        } else {
            self.random.usize(..self.slots)
        };
        let len = self.random_len();
        roots[slot] = Some(heap.buffer(len, fill(slot + len)));
        Step::Kept
    }

    fn check(&self, roots: &[Option<H::Buffer>]) {
        for (slot, root) in roots.iter().enumerate() {
            let bytes = H::bytes(filled(root));
            assert!(
                holds_only(bytes, fill(slot + bytes.len())),
                "buffer {slot} is damaged"
            );
        }
    }
}

/// Keeps the latest messages of a stream, so that every object dies old.
pub struct Ring {
    slots: usize,
    messages: std::ops::Range<usize>,
}

impl Ring {
    const MESSAGE_BYTES: usize = 1024;
}

impl Workload for Ring {
    fn new(job: &Job, _thread: usize) -> Self {
        Self {
            slots: job.size,
            messages: 0..job.rounds,
        }
    }

    fn roots(&self) -> usize {
        self.slots
    }
}

impl<H: Buffers> Steps<H> for Ring {
    type Root = H::Buffer;

    fn step(&mut self, heap: H, roots: &mut [Option<H::Buffer>]) -> Step {
        let Some(message) = self.messages.next() else {
            return Step::Done;
        };
        roots[message % self.slots] = Some(heap.buffer(Self::MESSAGE_BYTES, fill(message)));
        Step::Kept
    }

    fn check(&self, roots: &[Option<H::Buffer>]) {
        for message in (0..self.messages.end).rev().take(self.slots) {
            let bytes = H::bytes(filled(&roots[message % self.slots]));
            assert!(
                holds_only(bytes, fill(message)),
                "message {message} is damaged"
            );
        }
    }
}

/// Never zero, which an allocator could supply without writing.
#[inline]
fn fill(number: usize) -> u8 {
    (number % 251 + 1) as u8
}

fn holds_only(bytes: &[u8], fill: u8) -> bool {
    bytes
        .iter()
        .fold(0, |difference, byte| difference | (byte ^ fill))
        == 0
}
