//! A cache: a hash map from strings to small cyclic graphs, which evicts the least recently used.

use std::borrow::Borrow;
use std::cell::Cell;
use std::fmt::Write;
use std::hash::{Hash, Hasher, RandomState};
use std::iter;

use hashbrown::HashMap;

use super::{Step, Steps, Workload, filled};
use crate::heap::Handles;
use crate::protocol::Job;
use crate::random::{Checksum, Random};

/// With the low numbers asked for more often, this makes about half of the lookups miss.
const KEYS_PER_ENTRY: usize = 3;
const MOST_VERTICES: usize = 8;

/// Fills the cache. Then each round looks a random key up, and reads its graph or makes one.
pub struct Cache {
    capacity: usize,
    filled: usize,
    rounds_left: usize,
    key: String,
    random: Random,
    checksum: Checksum,
}

/// The map is the one inside the standard library, which can be given Boehm's allocator.
pub struct Store<H: Handles> {
    entries: HashMap<Key<H>, H::Handle<Entry<H>>, RandomState, H::Tables>,
    oldest: Link<H>,
    newest: Link<H>,
}

type Link<H> = Option<<H as Handles>::Handle<Entry<H>>>;

struct Entry<H: Handles> {
    key: H::Handle<str>,
    graph: H::Handle<Vertex<H>>,
    number: usize,
    older: Cell<Link<H>>,
    newer: Cell<Link<H>>,
}

struct Vertex<H: Handles> {
    /// Leads round the whole graph.
    next: Cell<Option<H::Handle<Self>>>,
    /// Leads to a random vertex of it.
    chord: Cell<Option<H::Handle<Self>>>,
    weight: usize,
}

struct Key<H: Handles>(H::Handle<str>);

impl<H: Handles> Borrow<str> for Key<H> {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl<H: Handles> Hash for Key<H> {
    fn hash<S: Hasher>(&self, state: &mut S) {
        str::hash(&self.0, state);
    }
}

impl<H: Handles> PartialEq for Key<H> {
    fn eq(&self, other: &Self) -> bool {
        *self.0 == *other.0
    }
}

impl<H: Handles> Eq for Key<H> {}

/// How many vertices the graph of this key has.
fn vertices(number: usize) -> usize {
    MOST_VERTICES - number % 6
}

fn graph<H: Handles>(heap: H, number: usize, random: &mut Random) -> H::Handle<Vertex<H>> {
    let mut all = [None; MOST_VERTICES];
    let all = &mut all[..vertices(number)];
    all.fill_with(|| {
        Some(heap.handle(Vertex::<H> {
            next: Cell::new(None),
            chord: Cell::new(None),
            weight: number,
        }))
    });
    for (index, vertex) in all.iter().map(filled).enumerate() {
        vertex.next.set(all[(index + 1) % all.len()]);
        vertex.chord.set(all[random.below(all.len())]);
    }
    *filled(&all[0])
}

impl<H: Handles> Entry<H> {
    /// The sum of the weights at the ends of all chords.
    fn weight(&self) -> usize {
        let len = vertices(self.number);
        let round = iter::successors(Some(self.graph), |vertex| vertex.next.get());
        let weights = round.map(|vertex| filled(&vertex.chord.get()).weight);
        let total = weights.take(len).sum();
        assert_eq!(total, len * self.number, "a graph is damaged");
        total
    }
}

impl<H: Handles> Store<H> {
    fn unlink(&mut self, entry: &Entry<H>) {
        let (older, newer) = (entry.older.take(), entry.newer.take());
        match older {
            Some(older) => older.newer.set(newer),
            None => self.oldest = newer,
        }
        match newer {
            Some(newer) => newer.older.set(older),
            None => self.newest = older,
        }
    }

    fn link_as_newest(&mut self, entry: H::Handle<Entry<H>>) {
        entry.older.set(self.newest);
        match self.newest.replace(entry) {
            Some(older) => older.newer.set(Some(entry)),
            None => self.oldest = Some(entry),
        }
    }

    fn evict(&mut self) {
        let oldest = *filled(&self.oldest);
        self.unlink(&oldest);
        let removed = self.entries.remove(&*oldest.key);
        assert!(removed.is_some(), "a key is damaged");
    }
}

impl Cache {
    fn look_up<H: Handles>(&mut self, heap: H, store: &mut Store<H>, number: usize) {
        self.key.clear();
        write!(self.key, "/users/{number}/profile").expect("a string takes any text");
        if let Some(&entry) = store.entries.get(&*self.key) {
            self.checksum.add(entry.weight());
            store.unlink(&entry);
            store.link_as_newest(entry);
            return;
        }
        if store.entries.len() == self.capacity {
            store.evict();
        }
        let entry = heap.handle(Entry::<H> {
            key: heap.text(&self.key),
            graph: graph(heap, number, &mut self.random),
            number,
            older: Cell::new(None),
            newer: Cell::new(None),
        });
        store.entries.insert(Key(entry.key), entry);
        store.link_as_newest(entry);
    }
}

impl Workload for Cache {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            capacity: job.size,
            filled: 0,
            rounds_left: job.rounds,
            key: String::new(),
            random: Random::new(thread),
            checksum: Checksum::default(),
        }
    }

    fn roots(&self) -> usize {
        1
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<H: Handles> Steps<H> for Cache {
    type Root = Store<H>;

    fn step(&mut self, heap: H, roots: &mut [Option<Store<H>>]) -> Step {
        let store = roots[0].get_or_insert_with(|| Store {
            entries: HashMap::with_hasher_in(RandomState::new(), heap.tables()),
            oldest: None,
            newest: None,
        });
        if self.filled < self.capacity {
            self.look_up(heap, store, self.filled);
            self.filled += 1;
            return Step::kept(self.filled == self.capacity);
        } else if self.rounds_left == 0 {
            return Step::Done;
        }
        self.rounds_left -= 1;
        let keys = KEYS_PER_ENTRY * self.capacity;
        let number = self.random.below(keys).min(self.random.below(keys));
        self.look_up(heap, store, number);
        Step::Kept
    }

    fn check(&self, roots: &[Option<Store<H>>]) {
        let store = filled(&roots[0]);
        let mut listed = 0;
        for entry in iter::successors(store.oldest, |entry| entry.newer.get()) {
            entry.weight();
            let found = store.entries.get(&*entry.key).map(|found| found.number);
            assert_eq!(found, Some(entry.number), "a key is damaged");
            listed += 1;
            assert!(listed <= self.capacity, "the list is damaged");
        }
        assert_eq!([listed, store.entries.len()], [self.capacity; 2]);
    }
}
