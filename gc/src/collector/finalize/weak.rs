//! Tracing and clearing weak references, each of which is an ephemeron.
//!
//! One that is reached before its key waits on the key's group, and is looked at again when a cell
//! of that group is marked. So a chain of them takes linear time, and none are left for the pause.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::heap::{Block, Cell, Clearing, Ephemeron, Group, Heap, Kind, Notes, Scope};

/// Takes the word that holds an ephemeron's value, once its key is marked.
type Found<'a> = &'a mut dyn FnMut(Range<usize>);

/// The weak references of a heap, during a collection.
pub struct WeakRefs {
    heap: &'static Heap,
    /// Whether any has waited for its key in this collection.
    pub has_waiters: AtomicBool,
}

impl WeakRefs {
    pub fn new(heap: &'static Heap) -> Self {
        let has_waiters = AtomicBool::new(false);
        Self { heap, has_waiters }
    }

    /// Traces the marked ephemeron in `cell`: now if its key is marked, or else once it is.
    pub fn trace(&self, cell: Cell, found: Found<'_>) {
        // SAFETY: collected cells are not freed during marking.
        let ephemeron = unsafe { Ephemeron::at(cell.span().start) };
        let waiting = &self.heap.tables.notes(cell.block, cell.group()).claimed;
        match ephemeron.edge(self.heap) {
            Some((key, value)) if self.heap.tables.is_marked(key) => found(value),
            Some((key, _)) if waiting.fetch_or(cell.bit(), SeqCst) & cell.bit() == 0 => {
                self.has_waiters.store(true, SeqCst);
                self.add_waiter(ephemeron, key, found);
            }
            _ => {}
        }
    }

    fn add_waiter(&self, ephemeron: &Ephemeron, key: Cell, found: Found<'_>) {
        let waiters = &self.heap.tables.notes(key.block, key.group()).waiters;
        waiters.update(SeqCst, SeqCst, |first| {
            ephemeron.next_waiter.store(first, Relaxed);
            std::ptr::from_ref(ephemeron).addr()
        });
        // Another marker may have marked the key, and found no waiter, a moment ago. Nothing else would
        // then take this one off the list. With `SeqCst` on both sides, one of the two sees the other.
        if self.heap.tables.is_marked(key) {
            self.wake(key.block, key.group(), found);
        }
    }

    /// Looks again at the ephemerons that wait on a group in which cells have just been marked.
    #[cold]
    pub fn wake(&self, block: Block, group: usize, found: Found<'_>) {
        let mut next = self.take_waiters(block, group);
        while next != 0 {
            // SAFETY: only marked ephemerons wait.
            let ephemeron = unsafe { Ephemeron::at(next) };
            next = ephemeron.next_waiter.load(Relaxed);
            match ephemeron.edge(self.heap) {
                Some((key, value)) if self.heap.tables.is_marked(key) => found(value),
                Some((key, _)) => self.add_waiter(ephemeron, key, found),
                None => {}
            }
        }
    }

    /// It does not write to a page of the table that is empty.
    fn take_waiters(&self, block: Block, group: usize) -> usize {
        let waiters = &self.heap.tables.notes(block, group).waiters;
        waiters
            .try_update(SeqCst, SeqCst, |first| (first != 0).then_some(0))
            .unwrap_or(0)
    }

    /// Clears each ephemeron whose key is dead. The unreachable ones too: a destructor may read them.
    /// None is older than its key, so those of young keys are in young blocks.
    pub fn clear_dead(&self, scope: Scope) {
        let (heap, tables) = (self.heap, self.heap.tables);
        let clearing = Clearing::begin();
        let allocated = |group: &Group, _: &Notes| group.allocated.load(SeqCst);
        for block in heap.blocks_within(scope, &[Kind::Weak]) {
            for cell in tables.cells(block, 0..block.cells(), allocated) {
                // SAFETY: it is allocated, and sweeping has not begun.
                let ephemeron = unsafe { Ephemeron::at(cell.span().start) };
                if let Some(key) = ephemeron.key_cell(heap)
                    && !tables.is_marked(key)
                {
                    ephemeron.clear(clearing);
                    self.take_waiters(key.block, key.group());
                }
            }
        }
    }
}
