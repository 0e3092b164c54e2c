//! Sweeping: lazy, in address order, and without reading a single object.

use std::sync::atomic::Ordering::Relaxed;

use besom_alloc::debug::FREED_BYTE;
use intrusive_collections::Bound;

use super::block::{Block, Kind};
use super::record::Record;
use super::space::Space;
use super::tables::Stage;
use super::young::Scope;
use crate::platform::memory::at;
use crate::settings;
use crate::stall::{Cause, Stall};

/// A slab with less than one free cell in this many is not worth a thread's visit.
const FULL_ENOUGH: usize = 16;
/// The same while marks stay, when filling a slab's gaps also costs page faults.
const OLD_ENOUGH: usize = 4;
/// Each young collection scans the old cells of the slabs that are allocated from. A slab is left to
/// itself once that adds up to this many cells for each free one, which is about what the free ones
/// cost if they go unused.
const RESCANS_PER_FREE_CELL: usize = 2;

/// Ends a full collection: every collected block is now unswept.
pub fn flip(space: &mut Space, idle_allowance: usize, keeps_marks: bool) {
    let tables = space.tables;
    space.keeps_marks = keeps_marks;
    tables.litter.insert(tables.grown());
    tables.young.remove(tables.grown());
    debug_assert!(space.sweep_from.is_none());
    // Sweeping has emptied the other lists.
    std::mem::swap(&mut space.ready, &mut space.left_over);
    space.sweep_from = Some(0);
    space.idle_allowance = idle_allowance;
    tables.set_era(tables.era().epoch + 1, Stage::White);
}

/// Ends a young collection, by sweeping the young blocks. The world must be stopped, and no thread
/// may go on in its slab. Returns the free bytes in slabs that are now too old to allocate from.
pub fn sweep_young(space: &mut Space) -> usize {
    let (tables, mut stranded) = (space.tables, 0);
    for near in Kind::COLLECTED
        .into_iter()
        .flat_map(|kind| tables.starts_of(kind, Scope::Young))
    {
        // SAFETY: a block starts there, or within the same stretch.
        let record = unsafe { tables.records.get(near) };
        stranded += sweep_block(space, record, Scope::Young);
    }
    tables.litter.insert(tables.grown());
    tables.enter(Stage::White);
    stranded
}

/// Whether the block's unmarked cells are dead, though their *allocated* bits are still set.
pub(super) fn is_unswept(space: &Space, record: &Record) -> bool {
    record.epoch.get() != space.tables.era().epoch as u8 && record.block().kind.is_collected()
}

/// Sweeps up to `count` blocks, and returns whether there were any left to sweep.
pub fn sweep(space: &mut Space, count: usize) -> bool {
    let Some(from) = space.sweep_from else {
        return false;
    };
    let _stall = Stall::begin(Cause::Sweeping);
    let mut next = (space.tree.lower_bound(Bound::Included(&from))).clone_pointer();
    for _ in 0..count {
        let Some(record) = next else { break };
        // SAFETY: the record came from the tree, and only earlier ones have left it since.
        next = unsafe { space.tree.cursor_from_ptr(record) }
            .peek_next()
            .clone_pointer();
        if is_unswept(space, record) {
            sweep_block(space, record, Scope::Whole);
        }
    }
    space.sweep_from = next.map(|record| record.block().start);
    true
}

/// Fills the dead cells of `block` with a pattern, so that a use after free shows.
#[cold]
fn paint_the_dead(space: &Space, block: Block) {
    let tables = space.tables;
    for cell in tables.cells(block, 0..block.cells(), |group, _| group.unmarked()) {
        // SAFETY: nothing reaches the cell, and it is not free until the lock is let go.
        unsafe { at::<u8>(cell.span().start).write_bytes(FREED_BYTE, block.cell_size) };
    }
}

fn take_off_its_list(space: &mut Space, record: &Record) {
    let block = record.block();
    if let Some(class) = block.class().filter(|_| record.is_on_a_list()) {
        let pools = match is_unswept(space, record) {
            true => &mut space.left_over,
            false => &mut space.ready,
        };
        // SAFETY: that is the only list that such a collected slab can be on.
        unsafe { pools[block.kind as usize][class.index()].cursor_mut_from_ptr(record) }.remove();
    }
}

/// Frees the unmarked cells after a collection of `scope`, and makes a slab ready if that is worth
/// while. If not, it returns how many bytes are free.
pub(super) fn sweep_block(space: &mut Space, record: &'static Record, scope: Scope) -> usize {
    let block = record.block();
    take_off_its_list(space, record);
    record.epoch.set(space.tables.era().epoch as u8);
    if settings::debug() {
        paint_the_dead(space, block);
    }
    let (mut survivors, mut spared) = (0, 0);
    for group in space.tables.groups(block) {
        let live = group.allocated.load(Relaxed) & group.marked.load(Relaxed);
        let marks = if space.keeps_marks { group.old() } else { 0 };
        group.marked.store(marks, Relaxed);
        group.allocated.store(live, Relaxed);
        if live != 0 {
            survivors += live.count_ones() as usize;
            spared += (live & group.spared.load(Relaxed)).count_ones() as usize;
        }
        group.spared.store(0, Relaxed);
    }
    space.tables.set_young(block, spared != 0);
    if matches!(block.kind, Kind::Droppable | Kind::Weak) {
        space.tables.reset_notes(block);
    }
    // The next young collection frees most of the spared cells, and scans none of them again.
    let (free, old) = (block.cells() - survivors, survivors - spared);
    let rescans = if scope == Scope::Young && survivors > 0 {
        usize::from(record.used.get()) + old
    } else {
        0
    };
    record.used.set(rescans.try_into().unwrap_or(u16::MAX));
    let has_room = match (scope, space.keeps_marks) {
        (Scope::Young, _) => {
            free >= survivors && rescans <= RESCANS_PER_FREE_CELL * (free + spared)
        }
        (Scope::Whole, true) => free * OLD_ENOUGH >= block.cells(),
        (Scope::Whole, false) => free * FULL_ENOUGH >= block.cells(),
    };
    match block.class() {
        _ if survivors == 0 => space.retire(record),
        Some(class) if has_room => {
            space.tables.empty_pages.suspect(block);
            let ready = &mut space.ready[block.kind as usize][class.index()];
            match scope {
                // Its pages are open. If it waited its turn they would be protected, only to fault.
                Scope::Young => ready.push_front(record),
                Scope::Whole => ready.push_back(record),
            }
        }
        // It is still young, so the next collection sweeps it again.
        _ if spared != 0 => {}
        _ => return free * block.cell_size,
    }
    0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::verify::verify;
    use crate::heap::{Class, Heap};
    use crate::platform::memory::Reservation;

    /// What a young collection strands in a slab of which three quarters are marked at this `stage`.
    fn stranded(stage: Stage) -> usize {
        let heap = Heap::new(&mut Reservation::new(32 << 20).unwrap(), 16 << 20);
        let (mut space, class) = (heap.space.lock(), Class::of_size(1024).unwrap());
        let slab = (space.slab_with_room(Kind::Droppable, class, usize::MAX)).unwrap();
        (heap.tables.group(slab, 0).allocated).store((1 << 24) - 1, Relaxed);
        heap.tables.enter(stage);
        heap.tables.blacken(slab, 0..24);
        space.keeps_marks = true;
        sweep_young(&mut space)
    }

    #[test]
    fn slabs_that_survivors_pin_are_used_again_however_late_the_sweep_comes_to_them() {
        const FULL_SLABS: usize = 1000;
        const TAKEN: usize = 10;
        let heap = Heap::new(&mut Reservation::new(128 << 20).unwrap(), 64 << 20);
        let (mut space, class) = (heap.space.lock(), Class::of_size(1024).unwrap());
        let allocate = |space: &mut Space, cells: u64| {
            let slab = space.slab_with_room(Kind::Scanned, class, usize::MAX);
            (heap.tables.group(slab.unwrap(), 0).allocated).fetch_or(cells, Relaxed);
        };
        (0..FULL_SLABS).for_each(|_| allocate(&mut space, (1 << 31) - 1));
        for _collection in 0..20 {
            (0..TAKEN).for_each(|_| allocate(&mut space, 1));
            sweep(&mut space, usize::MAX);
            for slab in heap.blocks_among(&[Kind::Scanned]) {
                heap.tables.blacken(slab, 0..slab.cells());
            }
            flip(&mut space, 0, false);
        }
        let slabs = heap.blocks_among(&[Kind::Scanned]).count();
        assert!(slabs <= FULL_SLABS + 2 * TAKEN, "{slabs} slabs");
        drop(space);
        assert_eq!(verify(&heap), Ok(()));
    }

    #[test]
    fn the_gaps_among_old_cells_are_lost_but_not_those_among_the_dying() {
        assert_eq!(stranded(Stage::Black), 7 * 1024);
        assert_eq!(stranded(Stage::Terminated), 0);
    }
}
