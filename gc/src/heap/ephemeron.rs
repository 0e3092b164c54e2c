//! The cells of weak references. Each keeps its value alive if something else keeps its key.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::{Cell, Heap, Stage};
use crate::platform::memory::{addresses_of, at};

/// Counts the clearings. An address names one object only between two of them.
static CLEARINGS: AtomicU64 = AtomicU64::new(0);
/// The bit of a stamp which says that the key has died.
const DIED: u64 = 1 << 63;

/// A pass over the ephemerons. It must clear all those of a dead key, before the key is swept.
#[derive(Clone, Copy)]
pub struct Clearing(u64);

impl Clearing {
    pub fn begin() -> Self {
        Self(CLEARINGS.fetch_add(1, SeqCst) + 1)
    }
}

/// A cell of the kind `Weak`. All zero, it is cleared. A `Weak<T>` has its object as both key and value.
#[repr(C)]
pub struct Ephemeron {
    /// It stays when the key has died, to tell which that was.
    key: AtomicUsize,
    value: AtomicUsize,
    /// The next of those that wait for a cell in the same group as this one's key.
    pub next_waiter: AtomicUsize,
    /// The count of clearings when this was made; or, with `DIED`, when its key died.
    stamp: AtomicU64,
}

impl Ephemeron {
    /// The ephemeron at `start`.
    ///
    /// # Safety
    /// That is an allocated cell of the kind `Weak`, and stays one while the result is used.
    pub unsafe fn at<'a>(start: usize) -> &'a Self {
        // SAFETY: by the caller's promise.
        unsafe { &*at(start) }
    }

    /// Fills in a new one.
    pub fn fill(&self, key: usize, value: usize) {
        self.stamp.store(CLEARINGS.load(SeqCst), Relaxed);
        self.value.store(value, Relaxed);
        self.key.store(key, SeqCst);
        // Until the key was there, the ephemeron did not keep the value.
        black_box(value);
    }

    /// Makes the key the value, in one that was filled with none. The key is now fit to be read.
    pub fn publish_key(&self) {
        self.value.store(self.key.load(Relaxed), Release);
    }

    /// The address of the key, dead or alive, inverted so that it keeps nothing.
    pub fn hidden_key(&self) -> usize {
        !self.key.load(Relaxed)
    }

    /// Whether the two were made for the same key, and not for two that had one address in turn.
    pub fn has_key_of(&self, other: &Self) -> bool {
        let stamps = [self, other].map(|ephemeron| ephemeron.stamp.load(SeqCst));
        let (low, high) = (stamps[0].min(stamps[1]), stamps[0].max(stamps[1]));
        self.hidden_key() == other.hidden_key()
            && match (low & DIED != 0, high & DIED != 0) {
                (false, false) => true,
                // One that is older than the clearing is about to have its turn in it.
                (false, true) => low < high - DIED,
                (true, _) => low == high,
            }
    }

    /// Lets go of the value.
    pub fn drop_value(&self) {
        self.value.store(0, SeqCst);
    }

    /// Whether its key has died, or its value has been let go.
    pub fn is_cleared(&self) -> bool {
        self.value.load(SeqCst) == 0
    }

    /// The value, unless the key has been found dead.
    pub fn read(&self, heap: &Heap) -> Option<usize> {
        // From here on this thread holds the key, so no later stop finds it dead.
        let key = self.key.load(SeqCst);
        if key != 0 && heap.tables.era().stage == Stage::Terminated {
            // An earlier one may have, and the collector not have got round to clearing this. The
            // lock keeps the collection from ending, which would void the mark.
            let cell = heap.cell_at(key);
            let _space = heap.space.lock();
            if heap.tables.era().stage == Stage::Terminated
                && !cell.is_some_and(|cell| heap.tables.is_marked(cell))
            {
                return None;
            }
        }
        // A dead key can be marked after all, for a destructor's sake; but only after the clearing.
        let value = self.value.load(SeqCst);
        (black_box(key) != 0 && value != 0).then_some(value)
    }

    /// Lets go of both, for good.
    pub fn clear(&self, clearing: Clearing) {
        self.drop_value();
        self.stamp.store(DIED | clearing.0, SeqCst);
    }

    /// The cell of the key, unless that has died.
    pub fn key_cell(&self, heap: &Heap) -> Option<Cell> {
        (self.stamp.load(SeqCst) & DIED == 0).then(|| heap.cell_at(self.key.load(SeqCst)))?
    }

    /// The key's cell, and the word that holds the value.
    pub fn edge(&self, heap: &Heap) -> Option<(Cell, std::ops::Range<usize>)> {
        let value = addresses_of(std::slice::from_ref(&self.value));
        Some((self.key_cell(heap)?, value))
    }
}
