//! Sweeping: lazy, in address order, and without reading a single object.

use std::sync::atomic::Ordering::Relaxed;

use besom_alloc::debug::FREED_BYTE;
use intrusive_collections::Bound;

use super::block::{Block, Kind};
use super::class::MAX_CELL;
use super::record::Record;
use super::space::Space;
use super::tables::{Era, Stage};
use super::young::Scope;
use crate::os::memory::at;
use crate::settings;

/// A slab with less than one free cell in this many is not worth a thread's visit.
const FULL_ENOUGH: usize = 16;
/// The same while marks stay, when filling a slab's gaps also costs page faults.
const OLD_ENOUGH: usize = 4;
/// Each young collection scans the old cells of the slabs that are allocated from. A slab is left to
/// itself once that adds up to this many cells for each free one, which is about what the free ones
/// cost if they go unused.
const RESCANS_PER_FREE_CELL: usize = 2;

impl Space {
    /// Ends a full collection: every collected block is now unswept.
    pub fn flip(&mut self, idle_allowance: usize, keeps_marks: bool) {
        self.keeps_marks = keeps_marks;
        self.tables
            .young
            .starts
            .remove(0..self.tables.grown().len() / MAX_CELL);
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

    /// Ends a young collection, by sweeping the young blocks. The world must be stopped, and no thread
    /// may go on in its slab. Returns the free bytes in slabs that are now too old to allocate from.
    pub fn sweep_young(&mut self) -> usize {
        let (tables, mut stranded) = (self.tables, 0);
        for near in Kind::COLLECTED
            .into_iter()
            .flat_map(|kind| tables.starts_of(kind, Scope::Young))
        {
            // SAFETY: a block starts there, or within the same stretch.
            let record = unsafe { tables.records.get(near) };
            let block = record.block();
            if let Some(class) = block.class().filter(|_| record.is_on_a_list()) {
                let ready = &mut self.ready[block.kind as usize][class.index()];
                // SAFETY: that is the only list that a swept, collected slab can be on.
                unsafe { ready.cursor_mut_from_ptr(record) }.remove();
            }
            stranded += self.sweep_block(record, Scope::Young);
        }
        tables.enter(Stage::White);
        stranded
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
                // SAFETY: a collected block is only ever on a ready list, and `flip` has cleared those.
                unsafe { record.forget_list() };
                self.sweep_block(record, Scope::Whole);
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

    /// Frees the unmarked cells after a collection of `scope`, and makes a slab ready if that is worth
    /// while. If not, it returns how many bytes are free.
    fn sweep_block(&mut self, record: &'static Record, scope: Scope) -> usize {
        let block = record.block();
        record.epoch.set(self.tables.era().epoch as u8);
        if settings::debug() {
            self.paint_the_dead(block);
        }
        let (mut survivors, mut spared) = (0, 0);
        for group in self.tables.groups(block) {
            let live = group.allocated.load(Relaxed) & group.marked.load(Relaxed);
            group
                .marked
                .store(if self.keeps_marks { group.old() } else { 0 }, Relaxed);
            group.allocated.store(live, Relaxed);
            spared |= group.spared.load(Relaxed);
            group.spared.store(0, Relaxed);
            if live != 0 {
                survivors += live.count_ones() as usize;
            }
        }
        self.tables.young.set(block, spared != 0);
        if matches!(block.kind, Kind::Droppable | Kind::Weak) {
            self.tables.reset_notes(block);
        }
        let free = block.cells() - survivors;
        let rescans = if scope == Scope::Young && survivors > 0 {
            usize::from(record.used.get()) + survivors
        } else {
            0
        };
        record.used.set(rescans.try_into().unwrap_or(u16::MAX));
        let has_room = match (scope, self.keeps_marks) {
            (Scope::Young, _) => free >= survivors && rescans <= RESCANS_PER_FREE_CELL * free,
            (Scope::Whole, true) => free * OLD_ENOUGH >= block.cells(),
            (Scope::Whole, false) => free * FULL_ENOUGH >= block.cells(),
        };
        match block.class() {
            _ if survivors == 0 => self.retire(record),
            Some(class) if has_room => {
                self.ready[block.kind as usize][class.index()].push_back(record)
            }
            _ => return free * block.cell_size,
        }
        0
    }
}
