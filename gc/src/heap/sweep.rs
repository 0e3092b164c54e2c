//! Sweeping: lazy, in address order, and without reading a single object.

use std::sync::atomic::Ordering::Relaxed;

use besom_alloc::debug::FREED_BYTE;
use intrusive_collections::Bound;

use super::block::{Block, Kind};
use super::record::Record;
use super::space::Space;
use super::tables::{Era, Stage};
use crate::os::memory::at;
use crate::settings;

/// A slab with less than one free cell in this many is not worth a thread's visit.
const FULL_ENOUGH: usize = 16;

impl Space {
    /// Ends a collection: every collected block is now unswept. This takes constant time.
    pub fn flip(&mut self, idle_allowance: usize) {
        debug_assert!(self.sweep_from.is_none());
        self.ready
            .as_flattened_mut()
            .iter_mut()
            .for_each(|list| list.fast_clear());
        self.sweep_from = Some(0);
        self.idle_allowance = idle_allowance;
        self.tables.set_era(Era {
            epoch: self.tables.era().epoch + 1,
            stage: Stage::White,
        });
    }

    /// Whether the block's unmarked cells are dead, though their *allocated* bits are still set.
    pub(super) fn is_unswept(&self, record: &Record) -> bool {
        record.epoch.get() != self.tables.era().epoch as u8 && record.block().kind.is_collected()
    }

    /// Sweeps up to `count` blocks, and returns whether there were any left to sweep.
    pub fn sweep(&mut self, count: usize) -> bool {
        let Some(from) = self.sweep_from else {
            return false;
        };
        let mut next = self
            .tree
            .lower_bound(Bound::Included(&from))
            .clone_pointer();
        for _ in 0..count {
            let Some(record) = next else { break };
            // SAFETY: the record came from the tree, and only earlier ones have left it since.
            next = unsafe { self.tree.cursor_from_ptr(record) }
                .peek_next()
                .clone_pointer();
            if self.is_unswept(record) {
                self.sweep_block(record);
            }
        }
        self.sweep_from = next.map(|record| record.block().start);
        true
    }

    /// Fills the dead cells of `block` with a pattern, so that a use after free shows.
    #[cold]
    fn paint_the_dead(&self, block: Block) {
        for cell in self
            .tables
            .cells(block, 0..block.cells(), |group, _| group.unmarked())
        {
            // SAFETY: nothing reaches the cell, and it is not free until the lock is let go.
            unsafe { at::<u8>(cell.span().start).write_bytes(FREED_BYTE, block.cell_size) };
        }
    }

    fn sweep_block(&mut self, record: &'static Record) {
        let block = record.block();
        // SAFETY: a collected block is only ever on a ready list, and `flip` has cleared those.
        unsafe { record.forget_list() };
        record.epoch.set(self.tables.era().epoch as u8);
        if settings::debug() {
            self.paint_the_dead(block);
        }
        let mut survivors = 0;
        for group in self.tables.groups(block) {
            let live = group.allocated.load(Relaxed) & group.marked.load(Relaxed);
            group.allocated.store(live, Relaxed);
            group.marked.store(0, Relaxed);
            survivors += live.count_ones() as usize;
        }
        if matches!(block.kind, Kind::Droppable | Kind::Weak) {
            self.tables.whiten(block);
        }
        if survivors == 0 {
            self.retire(record);
        } else if let Some(class) = block.class()
            && (block.cells() - survivors) * FULL_ENOUGH >= block.cells()
        {
            self.ready[block.kind as usize][class.index()].push_back(record);
        }
    }
}
