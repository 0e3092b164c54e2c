//! The counted cells that may be garbage, and how many handles to each have yet to be found.
//!
//! They are listed in a stop, because an owned cell is not marked when it is handed out. A list that was
//! made later would have the program's newest values in it, whose counts never stand still.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::numbering::{Numbering, Selection};
use crate::counts::Maker;
use crate::heap::{Block, Cell, Class, Heap, Kind};
use crate::local::{Caches, VERDICT_IS_FRESH};
use crate::scratch::List;

/// The suspects of one collection. A counted cell that is neither marked nor a suspect is an orphan.
pub struct Suspects {
    numbering: Numbering,
    /// For each, its count less the handles that have been found. Stale copies take that below zero.
    missing: List<u32>,
}

impl Suspects {
    /// Lists the unmarked cells of those `blocks` that are counted. The world must be stopped,
    /// and the marking done. If there is no memory for the list, there are no suspects.
    pub fn list(heap: &Heap, caches: &Caches, blocks: impl Iterator<Item = Block>) -> Option<Self> {
        if heap.space.lock().bytes_of(Kind::Counted) == 0 {
            return None;
        }
        let (tables, mut selection) = (heap.tables, Selection::new(heap).ok()?);
        let counted = blocks.filter(|block| block.kind == Kind::Counted);
        counted.for_each(|block| {
            let unreached = |group| match tables.group(block, group).unmarked() {
                0 => 0,
                cells => cells & !tables.notes(block, group).spent.load(Relaxed),
            };
            // A block that there is no room for has no suspects.
            let _ = selection.add(block, unreached);
        });
        // The free cells that threads hold ready are the next new values.
        for cache in caches.iter().filter(|cache| cache.maker() != Maker::NONE) {
            let stock = Class::all().flat_map(|class| cache.magazine(Kind::Counted, class).cells());
            (stock.filter_map(|start| heap.cell_at(start))).for_each(|cell| selection.remove(cell));
        }
        let (numbering, count) = selection.number();
        let missing = List::zeroed(count).ok()?;
        Some(Self { numbering, missing })
    }

    /// Starts a tally, and forgets any earlier one.
    pub fn start_tally(&mut self) -> HandleTally<'_> {
        self.missing.fill(0);
        HandleTally {
            numbering: &self.numbering,
            missing: std::cell::Cell::from_mut(&mut *self.missing).as_slice_of_cells(),
        }
    }

    /// The addresses of those that have handles somewhere else than in the memory that was tallied.
    pub fn held_elsewhere(&self, heap: &Heap) -> impl Iterator<Item = usize> {
        let groups = self.numbering.groups(heap);
        groups.flat_map(|(block, group, numbered)| {
            let cells =
                Cell::among(block, group, numbered.cells).zip(&self.missing[numbered.first..]);
            (cells.filter(|&(_, &missing)| missing.cast_signed() > 0))
                .map(|(cell, _)| cell.span().start)
        })
    }

    /// Fixes the condemned cells: from here on, they are the counted cells that are claimed. The marks
    /// cannot tell, since a live cell loses its mark when it is freed and used again.
    ///
    /// The world must be stopped, the marking done, and the claims unbroken.
    pub fn give_verdict(&self, heap: &Heap) {
        let mut condemned = 0;
        for (block, group, _) in self.numbering.groups(heap) {
            let claimed = &heap.tables.notes(block, group).claimed;
            let unmarked = heap.tables.group(block, group).unmarked();
            if claimed.load(Relaxed) != 0 {
                condemned |= claimed.fetch_and(unmarked, Relaxed) & unmarked;
            }
        }
        VERDICT_IS_FRESH.store(condemned != 0, SeqCst);
    }

    /// Those that are claimed.
    pub(super) fn claimed(&self, heap: &Heap) -> impl Iterator<Item = Cell> {
        self.numbering
            .counted_groups(heap)
            .flat_map(|(block, group, _)| {
                let claimed = heap.tables.notes(block, group).claimed.load(Relaxed);
                Cell::among(block, group, claimed)
            })
    }
}

/// A count of the handles to suspects, as the claims come across them.
#[derive(Clone, Copy)]
pub struct HandleTally<'a> {
    pub numbering: &'a Numbering,
    pub missing: &'a [std::cell::Cell<u32>],
}

impl HandleTally<'_> {
    /// Counts a handle to `cell`.
    #[inline(always)]
    pub fn add_handle(self, cell: Cell) {
        if let Some(number) = self.numbering.number_of(cell) {
            self.missing[number].update(|missing| missing.wrapping_sub(1));
        }
    }
}
