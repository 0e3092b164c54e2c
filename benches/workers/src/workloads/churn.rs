//! A program that never heard of a collector: it measures the global allocator alone.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, OnceLock};

use fastrand::Rng;

use super::{Step, Steps, Workload};
use crate::protocol::Job;

/// How many batches a thread sends before it waits for one, so that it seldom has to wait.
const BATCHES_IN_FLIGHT: usize = 8;
const INDEX_KEYS: u32 = 50_000;
const TEXT: &str = "a besom is a broom made of a bundle of twigs tied around a stouter pole";

type Batch = Vec<Box<Record>>;

struct Mailbox {
    sender: Sender<Batch>,
    receiver: Mutex<Receiver<Batch>>,
}

static MAILBOXES: OnceLock<Vec<Mailbox>> = OnceLock::new();

struct Record {
    key: u32,
    name: String,
    numbers: Vec<u64>,
}

impl Record {
    fn random(random: &mut Rng) -> Self {
        let key = random.u32(..INDEX_KEYS);
        let mut numbers = Vec::new();
        // One at a time, so that the vector grows by reallocation.
        for _ in 0..random.usize(1..24) {
            numbers.push(key.into());
        }
        Self {
            key,
            name: TEXT[..random.usize(1..TEXT.len())].into(),
            numbers,
        }
    }

    fn check(&self) {
        assert!(self.name.starts_with('a') && self.numbers.last() == Some(&self.key.into()));
    }
}

/// Each thread makes batches of records for the next, which keeps a few in an index for a while and
/// frees the rest.
pub struct Churn {
    batch_len: usize,
    batches: usize,
    steps: std::ops::Range<usize>,
    own: &'static Mailbox,
    next: &'static Mailbox,
    index: HashMap<u32, Box<Record>>,
    received: usize,
    random: Rng,
}

impl Workload for Churn {
    fn new(job: &Job, thread: usize) -> Self {
        let mailbox = |_| {
            let (sender, receiver) = channel();
            Mailbox {
                sender,
                receiver: Mutex::new(receiver),
            }
        };
        let mailboxes = MAILBOXES.get_or_init(|| (0..job.threads).map(mailbox).collect());
        Self {
            batch_len: job.size,
            batches: job.rounds,
            steps: 0..job.rounds + BATCHES_IN_FLIGHT,
            own: &mailboxes[thread],
            next: &mailboxes[(thread + 1) % job.threads],
            index: HashMap::new(),
            received: 0,
            random: Rng::with_seed(thread as u64),
        }
    }

    fn roots(&self) -> usize {
        0
    }
}

impl Churn {
    fn send(&mut self) {
        let mut batch = Batch::new();
        for _ in 0..self.batch_len {
            // Half of all records are freed at once, by the thread that made them.
            let [first, second] = [(); 2].map(|()| Box::new(Record::random(&mut self.random)));
            batch.push(if first.key < second.key {
                first
            } else {
                second
            });
        }
        self.next
            .sender
            .send(batch)
            .expect("mailboxes are never dropped");
    }

    fn receive(&mut self) {
        let batch = self
            .own
            .receiver
            .lock()
            .expect("a panic ends the process")
            .recv();
        for record in batch.expect("mailboxes are never dropped") {
            record.check();
            self.received += 1;
            if self.received.is_multiple_of(8) {
                self.index.insert(record.key, record);
            }
        }
    }
}

impl<H> Steps<H> for Churn {
    type Root = ();

    fn step(&mut self, _heap: H, _roots: &mut [Option<()>]) -> Step {
        let Some(step) = self.steps.next() else {
            return Step::Done;
        };
        if step < self.batches {
            self.send();
        }
        if step >= BATCHES_IN_FLIGHT {
            self.receive();
        }
        Step::Kept
    }

    fn check(&self, _roots: &[Option<()>]) {
        assert_eq!(self.received, self.batches * self.batch_len);
        for (&key, record) in &self.index {
            assert_eq!(record.key, key);
            record.check();
        }
    }
}
