//! Weak references. Each is an ephemeron: it keeps its value alive if something else keeps its key.
//!
//! One that is reached before its key waits on the key's group, and is looked at again when a cell
//! of that group is marked. So a chain of them takes linear time, and none are left for the pause.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::job::Job;
use super::marker::Marker;
use crate::heap::{Block, Cell, Heap, Kind, Stage};
use crate::os::memory::{addresses_of, at};

/// A cell of the kind `Weak`. All zero, it is cleared. A `Weak<T>` has its object as both key and value.
#[repr(C)]
pub struct Ephemeron {
    key: AtomicUsize,
    value: AtomicUsize,
    next_waiter: AtomicUsize,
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
        if key != 0 && heap.tables.era().stage == Stage::Judged {
            // An earlier one may have, and the collector not have got round to clearing this. The
            // lock keeps the collection from ending, which would void the mark.
            let cell = heap.cell_at(key);
            let _space = heap.space.lock();
            if heap.tables.era().stage == Stage::Judged
                && !cell.is_some_and(|cell| heap.tables.is_marked(cell))
            {
                return None;
            }
        }
        // A dead key can be marked after all, for a destructor's sake; but only after the clearing.
        let value = self.value.load(SeqCst);
        (black_box(key) != 0 && value != 0).then_some(value)
    }

    fn key_cell(&self, heap: &Heap) -> Option<Cell> {
        heap.cell_at(self.key.load(SeqCst))
    }

    /// What a check of the marks needs: the key's cell, and the word that holds the value.
    pub fn edge(&self, heap: &Heap) -> Option<(Cell, std::ops::Range<usize>)> {
        Some((
            self.key_cell(heap)?,
            addresses_of(std::slice::from_ref(&self.value)),
        ))
    }
}

impl Marker<'_> {
    /// Traces the marked ephemeron in `cell`: now if its key is marked, or else once it is.
    pub(super) fn trace_ephemeron(&mut self, cell: Cell) {
        // SAFETY: collected cells are not freed during marking.
        let ephemeron = unsafe { Ephemeron::at(cell.span().start) };
        let Some((key, value)) = ephemeron.edge(self.heap) else {
            return;
        };
        if self.tables.is_marked(key) {
            return self.push(Job::words(value));
        }
        let was_waiting = self
            .tables
            .notes(cell.block, cell.group())
            .claimed
            .fetch_or(cell.bit(), SeqCst)
            & cell.bit()
            != 0;
        if !was_waiting {
            self.work.has_waiters.store(true, SeqCst);
            self.add_waiter(ephemeron, key);
        }
    }

    fn add_waiter(&mut self, ephemeron: &Ephemeron, key: Cell) {
        self.tables
            .notes(key.block, key.group())
            .waiters
            .update(SeqCst, SeqCst, |first| {
                ephemeron.next_waiter.store(first, Relaxed);
                std::ptr::from_ref(ephemeron).addr()
            });
        // Another marker may have marked the key, and found no waiter, a moment ago. Nothing else would
        // then take this one off the list.
        if self.tables.is_marked(key) {
            self.wake_waiters(key.block, key.group());
        }
    }

    /// Looks again at the ephemerons that wait on a group in which cells have just been marked.
    #[cold]
    pub(super) fn wake_waiters(&mut self, block: Block, group: usize) {
        let waiters = &self.tables.notes(block, group).waiters;
        let mut next = if waiters.load(SeqCst) == 0 {
            0
        } else {
            waiters.swap(0, SeqCst)
        };
        while next != 0 {
            // SAFETY: only marked ephemerons wait.
            let ephemeron = unsafe { Ephemeron::at(next) };
            next = ephemeron.next_waiter.load(Relaxed);
            match ephemeron.edge(self.heap) {
                Some((key, value)) if self.tables.is_marked(key) => self.push(Job::words(value)),
                Some((key, _)) => self.add_waiter(ephemeron, key),
                None => {}
            }
        }
    }
}

/// Clears each ephemeron whose key is dead. The unreachable ones too: a destructor may read them.
pub fn clear_dead(heap: &Heap) {
    for block in heap.blocks_of(Kind::Weak) {
        for cell in heap.tables.cells(block, 0..block.cells(), |group, _| {
            group.allocated.load(SeqCst)
        }) {
            // SAFETY: it is allocated, and sweeping has not begun.
            let ephemeron = unsafe { Ephemeron::at(cell.span().start) };
            if let Some(key) = ephemeron
                .key_cell(heap)
                .filter(|&key| !heap.tables.is_marked(key))
            {
                ephemeron.drop_value();
                ephemeron.key.store(0, SeqCst);
                let waiters = &heap.tables.notes(key.block, key.group()).waiters;
                if waiters.load(Relaxed) != 0 {
                    waiters.store(0, Relaxed);
                }
            }
        }
    }
}
