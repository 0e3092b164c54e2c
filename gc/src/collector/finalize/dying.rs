//! Finding the objects whose destructors are due.
//!
//! The first collection that does not reach a droppable cell keeps it all the same, and leaves it
//! *spent*. The next one that does not reach it frees it, without reading it.

use std::sync::atomic::Ordering::Relaxed;

use crate::heap::bits::ones;
use crate::heap::{Block, GROUP_CELLS, Heap, Kind, Scope};
use crate::local::{Caches, Header};
use crate::platform::arch::prefetch;

/// The cells of one droppable group that are neither marked nor spent.
#[derive(Clone, Copy)]
pub struct Unreached {
    pub block: Block,
    pub group: usize,
    pub cells: u64,
}

impl Unreached {
    /// Visits each group that has any, while the next one is being fetched.
    #[inline(always)]
    pub fn for_each(heap: &Heap, scope: Scope, mut visit: impl FnMut(Self)) {
        let blocks = heap.blocks_within(scope, &[Kind::Droppable]);
        let groups = blocks.flat_map(|block| {
            (0..block.groups()).map(move |group| Self {
                block,
                group,
                cells: heap.tables.group(block, group).unmarked()
                    & !heap.tables.notes(block, group).spent.load(Relaxed),
            })
        });
        let mut groups = groups.filter(|unreached| unreached.cells != 0).peekable();
        while let Some(unreached) = groups.next() {
            if let Some(next) = groups.peek() {
                next.starts().for_each(|(_, start)| prefetch(start));
            }
            visit(unreached);
        }
    }

    /// Each cell's bit, and its address.
    #[inline(always)]
    pub fn starts(self) -> impl Iterator<Item = (u64, usize)> {
        let first = self.block.cell(self.group * GROUP_CELLS).start;
        ones(self.cells).map(move |bit| (1 << bit, first + bit * self.block.cell_size))
    }
}

/// Flags the unreached objects dead, lists them as dying, and marks them. Those that made claims have
/// been scanned already; `mark` is given the rest.
pub fn flag(heap: &Heap, scope: Scope, caches: &Caches, mut mark: impl FnMut(usize)) {
    let tables = heap.tables;
    Unreached::for_each(heap, scope, |unreached| {
        let notes = tables.notes(unreached.block, unreached.group);
        let scanned = unreached.cells & notes.claimed.load(Relaxed);
        for (bit, start) in unreached.starts() {
            // SAFETY: it is a droppable cell, sweeping has not begun, and this is the collector.
            unsafe {
                if let Some(queue) = caches.queue_for(start) {
                    Header::of(start).flag_dead();
                    queue.add_dying(start);
                } else if Header::of(start).owner().is_some() {
                    Header::of(start).flag_abandoned();
                    caches.note_abandoned();
                }
            }
            if scanned & bit == 0 {
                mark(start);
            }
        }
        notes.spent.fetch_or(unreached.cells, Relaxed);
        tables.reprieve(unreached.block, unreached.group, scanned);
    });
}
