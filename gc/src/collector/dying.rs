//! Finding the objects whose destructors are due.
//!
//! The first collection that does not reach a droppable cell keeps it all the same, and leaves it
//! *spent*. The next one that does not reach it frees it, without reading it.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::marker::Marker;
use crate::heap::bits::ones;
use crate::heap::{Block, GROUP_CELLS, Heap, Kind};
use crate::mutator::{DueList, Header, Owner};
use crate::os::arch::prefetch;
use crate::runtime::Runtime;

/// The cells of one droppable group that are neither marked nor spent.
#[derive(Clone, Copy)]
pub struct Doomed {
    pub block: Block,
    pub group: usize,
    pub cells: u64,
}

impl Doomed {
    /// Visits each group that has any, while the next one is being fetched.
    #[inline(always)]
    pub fn for_each(heap: &Heap, mut visit: impl FnMut(Self)) {
        let groups = heap.blocks_of(Kind::Droppable).flat_map(|block| {
            (0..block.groups()).map(move |group| Self {
                block,
                group,
                cells: heap.tables.group(block, group).unmarked()
                    & !heap.tables.notes(block, group).spent.load(Relaxed),
            })
        });
        let mut groups = groups.filter(|doomed| doomed.cells != 0).peekable();
        while let Some(doomed) = groups.next() {
            if let Some(next) = groups.peek() {
                next.starts().for_each(|(_, start)| prefetch(start));
            }
            visit(doomed);
        }
    }

    /// Each cell's bit, and its address.
    #[inline(always)]
    pub fn starts(self) -> impl Iterator<Item = (u64, usize)> {
        let first = self.block.cell(self.group * GROUP_CELLS).start;
        ones(self.cells).map(move |bit| (1 << bit, first + bit * self.block.cell_size))
    }
}

/// The list that the object at `start` goes on when it dies. There is none if its thread has ended.
///
/// # Safety
/// It is an allocated, droppable cell.
#[inline(always)]
pub unsafe fn list_for(runtime: &Runtime, start: usize) -> Option<&DueList> {
    // SAFETY: by the caller's promise.
    match unsafe { Header::of(start) }.owner()? {
        Owner::ANY => Some(&runtime.shared_due),
        owner => Some(&owner.cache()?.due),
    }
}

/// Flags the doomed objects dead, lists them as dying, and marks them. Those that staked claims have
/// been scanned already; `marker` is given the rest.
pub fn flag(runtime: &Runtime, marker: &mut Marker<'_>) {
    let tables = runtime.heap.tables;
    Doomed::for_each(&runtime.heap, |doomed| {
        let notes = tables.notes(doomed.block, doomed.group);
        let scanned = doomed.cells & notes.claimed.load(Relaxed);
        for (bit, start) in doomed.starts() {
            // SAFETY: it is a droppable cell, sweeping has not begun, and this is the collector.
            unsafe {
                if let Some(list) = list_for(runtime, start) {
                    Header::of(start).flag_dead();
                    list.add_dying(start);
                }
            }
            if scanned & bit == 0 {
                marker.consider(start);
            }
        }
        notes.spent.fetch_or(doomed.cells, Relaxed);
        let marks = &tables.group(doomed.block, doomed.group).marked;
        marks.fetch_or(scanned, SeqCst);
    });
}

/// Makes the dying due, and calls their threads to drop them.
pub fn release(runtime: &Runtime) {
    let any_shared = runtime.shared_due.release_dying();
    for cache in runtime.caches.iter() {
        if cache.due.release_dying() || any_shared {
            cache.call_to_safepoint();
        }
    }
}
