//! The cells of weak references. Each keeps its value alive if something else keeps its key.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::{Cell, Heap, Stage};
use crate::os::memory::{addresses_of, at};

/// A cell of the kind `Weak`. All zero, it is cleared. A `Weak<T>` has its object as both key and value.
#[repr(C)]
pub struct Ephemeron {
    key: AtomicUsize,
    value: AtomicUsize,
    /// The next of those that wait for a cell in the same group as this one's key.
    pub next_waiter: AtomicUsize,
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
        self.value.store(value, Relaxed);
        self.key.store(key, SeqCst);
        // Until the key was there, the ephemeron did not keep the value.
        black_box(value);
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
    pub fn clear(&self) {
        self.drop_value();
        self.key.store(0, SeqCst);
    }

    /// The cell of the key.
    pub fn key_cell(&self, heap: &Heap) -> Option<Cell> {
        heap.cell_at(self.key.load(SeqCst))
    }

    /// The key's cell, and the word that holds the value.
    pub fn edge(&self, heap: &Heap) -> Option<(Cell, std::ops::Range<usize>)> {
        Some((
            self.key_cell(heap)?,
            addresses_of(std::slice::from_ref(&self.value)),
        ))
    }
}
