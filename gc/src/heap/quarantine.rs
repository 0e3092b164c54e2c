//! The quarantine: owned cells that a destructor has freed.
//!
//! Which dying object owns a cell is a guess, and a live frame or another dying object may still
//! borrow from it. So such a cell is left as it is, and is freed by the first collection that finds
//! nothing pointing into it.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::block::{Block, Kind, MAX_GROUPS};
use super::cell::Cell;
use super::tables::Tables;
use super::{Heap, Scope, bits, owned};
use crate::platform::memory::PAGE;

/// Puts an allocated, owned cell in quarantine. Doing so twice is harmless.
#[inline(always)]
pub fn admit(tables: &Tables, cell: Cell) {
    #[cold]
    fn list(tables: &Tables, start: usize) {
        tables.quarantined.insert(start..start + 1);
    }
    let spent = &tables.notes(cell.block, cell.group()).spent;
    if spent.fetch_or(cell.bit(), SeqCst) == 0 {
        list(tables, cell.block.start);
    }
}

/// The blocks that may have cells in quarantine, each with its place in the set.
fn blocks(heap: &Heap) -> impl Iterator<Item = (usize, Option<Block>)> {
    let is_owned = |block: &Block| Kind::OWNED.contains(&block.kind);
    let places = heap.tables.quarantined.members(heap.tables.grown());
    places.map(move |place| (place, heap.block_starting_near(place).filter(is_owned)))
}

/// The bytes that are in quarantine.
pub fn bytes(heap: &Heap) -> usize {
    let bytes_in = |block: Block| {
        let notes = heap.tables.all_notes(block).iter();
        bits::count(notes.map(|notes| notes.spent.load(Relaxed))) * block.cell_size
    };
    let blocks = blocks(heap).filter_map(|(_, block)| block);
    blocks.map(bytes_in).sum()
}

/// The owned bytes that are not.
pub fn owned_bytes_outside(heap: &Heap) -> usize {
    heap.owned.get().saturating_sub(bytes(heap))
}

/// Frees the cells that are neither marked nor claimed. The marking must be complete, and none of
/// the objects that it found dead may have been dropped. `writing_to` is told of each slab in which more than
/// a page is about to be cleared.
pub fn release_unreached(heap: &Heap, scope: Scope, writing_to: impl Fn(Block)) {
    for (place, block) in blocks(heap) {
        // Taken out first, so that a cell admitted meanwhile is not forgotten.
        heap.tables.quarantined.remove(place..place + 1);
        if block.is_some_and(|block| release_in(heap, scope, block, &writing_to)) {
            heap.tables.quarantined.insert(place..place + 1);
        }
    }
}

/// Returns whether any of the block's cells stay in quarantine.
fn release_in(heap: &Heap, scope: Scope, block: Block, writing_to: impl Fn(Block)) -> bool {
    let mut staying = 0;
    // The block itself may go with its last cell, so its tables are read before any is freed.
    let mut freed = [0; MAX_GROUPS];
    for (freed, (group, notes)) in freed.iter_mut().zip(heap.tables.groups_with_notes(block)) {
        let spent = notes.spent.load(SeqCst);
        *freed = spent & !group.marked.load(SeqCst) & !notes.claimed.load(Relaxed);
        if spent != 0 {
            staying |= notes.spent.fetch_and(!*freed, SeqCst) & !*freed;
        }
    }
    let bytes = bits::count(freed) * block.cell_size;
    if bytes > PAGE && block.kind.is_scanned() && block.class().is_some() {
        writing_to(block);
    }
    if scope == Scope::Whole {
        // Or the program could take as much again meanwhile, unpaced, and each release would be larger than the last.
        heap.owned.keep_growth_despite(bytes);
    }
    // SAFETY: the owner has freed the cells, and nothing points into them.
    unsafe { owned::free_owned_cells(heap, block, &freed) };
    staying != 0
}
