//! A server: a large old heap that is linked at random, and requests that make short-lived garbage.

use std::cell::Cell;
use std::ops::Range;

use super::{Step, Steps, Workload, filled, trees};
use crate::heap::Handles;
use crate::protocol::{Job, TABLE_TREE_DEPTH};
use crate::random::{Checksum, Random};

/// Every 256th request replaces a note.
pub type Server = Requests<256>;

/// Every request does, so that the program writes all over its old heap.
pub type StoringServer = Requests<1>;

/// Makes the records, links each to two random ones, and then serves requests for random ones.
pub struct Requests<const STORE_EVERY: usize> {
    records: usize,
    steps: Range<usize>,
    seed: usize,
    random: Random,
    checksum: Checksum,
}

pub struct Record<H: Handles> {
    links: [Cell<Option<H::Handle<Self>>>; 2],
    note: Cell<H::Handle<Note>>,
    id: usize,
}

#[derive(Clone, Copy, PartialEq)]
struct Note {
    record: u32,
    /// How many notes the record had before this one.
    version: usize,
    seal: usize,
}

impl Note {
    #[inline]
    fn new(record: usize, version: usize) -> Self {
        Self {
            record: record as u32,
            version,
            seal: record ^ version,
        }
    }
}

impl<H: Handles> Record<H> {
    /// The version of the note, which must be this record's.
    #[inline]
    fn version(&self) -> usize {
        let note = *self.note.get();
        assert!(
            note == Note::new(self.id, note.version),
            "the note of record {} is damaged",
            self.id
        );
        note.version
    }
}

impl<const STORE_EVERY: usize> Workload for Requests<STORE_EVERY> {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            records: job.size,
            steps: 0..2 * job.size + job.rounds,
            seed: thread,
            random: Random::new(thread),
            checksum: Checksum::default(),
        }
    }

    fn roots(&self) -> usize {
        self.records
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<const STORE_EVERY: usize> Requests<STORE_EVERY> {
    fn serve<H: Handles>(&mut self, heap: H, request: usize, record: &Record<H>) {
        let version = record.version();
        let answer = trees::build_and_sum(heap, TABLE_TREE_DEPTH, record.id + version);
        self.checksum.add(answer);
        if request.is_multiple_of(STORE_EVERY) {
            let note = heap.plain(Note::new(record.id, version + 1));
            record.note.set(note);
        }
    }
}

impl<H: Handles, const STORE_EVERY: usize> Steps<H> for Requests<STORE_EVERY> {
    type Root = H::Handle<Record<H>>;

    fn step(&mut self, heap: H, roots: &mut [Option<Self::Root>]) -> Step {
        let Some(step) = self.steps.next() else {
            return Step::Done;
        };
        if step < self.records {
            roots[step] = Some(heap.handle(Record {
                links: Default::default(),
                note: Cell::new(heap.plain(Note::new(step, 0))),
                id: step,
            }));
        } else if step < 2 * self.records {
            for link in &filled(&roots[step - self.records]).links {
                link.set(roots[self.random.below(self.records)]);
            }
        } else {
            let record = filled(&roots[self.random.below(self.records)]);
            self.serve(heap, step - 2 * self.records, record);
        }
        Step::kept(step + 1 == 2 * self.records)
    }

    fn check(&self, roots: &[Option<Self::Root>]) {
        let mut random = Random::new(self.seed);
        let mut stores = 0;
        for (id, record) in roots.iter().map(filled).enumerate() {
            let found = record.links.each_ref().map(|link| filled(&link.get()).id);
            let linked = [(); 2].map(|()| random.below(self.records));
            assert_eq!((record.id, found), (id, linked), "a record is damaged");
            stores += record.version();
        }
        let requests = self.steps.end - 2 * self.records;
        assert_eq!(stores, requests.div_ceil(STORE_EVERY), "a note was lost");
    }
}
