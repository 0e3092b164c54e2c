//! The check on a mark, under stress.
//!
//! With the world stopped, it reads every root and every marked cell once more, with none of the
//! marker's tricks. If all of them point only to marked cells, then marking again from the roots
//! would find nothing new.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use super::claims::{Claims, targets};
use super::marker::words_in;
use super::roots::Roots;
use super::weak::Ephemeron;
use crate::heap::{Cell, Heap, Kind};
use crate::os::arch::WORD;
use crate::os::text;

/// Aborts with a message if the heap is damaged, or if a reachable object is unmarked.
pub fn check(heap: &Heap, roots: &Roots<'_>) {
    if let Err(corruption) = heap.verify() {
        fail(format_args!("the heap is damaged: {corruption}"));
    }
    for block in Kind::COLLECTED
        .into_iter()
        .flat_map(|kind| heap.blocks_of(kind))
    {
        for (group, notes) in heap
            .tables
            .groups(block)
            .iter()
            .zip(heap.tables.all_notes(block))
        {
            if notes.waiters.load(SeqCst) != 0 && group.unmarked() == 0 {
                fail(format_args!(
                    "a weak reference waits for a marked key in the block at {:#x}",
                    block.start
                ));
            }
        }
    }
    // The stacks were found a moment ago, in the same stop.
    let _ = roots.for_each(|_, range| check_words(heap, range));
    for kind in [
        Kind::Scanned,
        Kind::Droppable,
        Kind::OwnedScanned,
        Kind::Weak,
    ] {
        for block in heap.blocks_of(kind) {
            let is_root = u64::from(kind == Kind::OwnedScanned).wrapping_neg();
            let live = heap.tables.cells(block, 0..block.cells(), |group, notes| {
                group.allocated.load(SeqCst)
                    & (group.marked.load(SeqCst) | is_root & !notes.claimed.load(SeqCst))
            });
            for cell in live {
                strong_part(heap, cell)
                    .into_iter()
                    .for_each(|range| check_words(heap, range));
            }
        }
    }
}

/// Aborts with a message if a destructor could reach a cell that is not going to be marked.
pub fn check_loose_ends(heap: &Heap, claims: &Claims) {
    let is_kept = |cell: Cell| {
        let is_doomed = cell.block.kind == Kind::Droppable && !heap.tables.is_spent(cell);
        is_doomed || !cell.block.kind.is_collected() || heap.tables.is_marked(cell)
    };
    for block in [Kind::Droppable, Kind::OwnedScanned]
        .into_iter()
        .flat_map(|kind| heap.blocks_of(kind))
    {
        let dying = heap.tables.cells(block, 0..block.cells(), |group, notes| {
            group.unmarked() & notes.claimed.load(SeqCst)
        });
        for (slot, word, target) in dying.flat_map(|cell| targets(heap, cell.span())) {
            if heap.tables.is_allocated(target)
                && !is_kept(target)
                && !claims.is_loose(heap.tables, slot)
            {
                fail(format_args!(
                    "a destructor could read freed memory: the word at {slot:#x} points to {word:#x}"
                ));
            }
        }
    }
}

/// The words of `cell` that keep what they point to.
fn strong_part(heap: &Heap, cell: Cell) -> Option<Range<usize>> {
    if cell.block.kind != Kind::Weak {
        return Some(cell.span());
    }
    // SAFETY: it is an allocated cell of that kind.
    let (key, value) = unsafe { Ephemeron::at(cell.span().start) }.edge(heap)?;
    heap.tables.is_marked(key).then_some(value)
}

fn check_words(heap: &Heap, range: Range<usize>) {
    // SAFETY: it is a range of roots or of the heap.
    let words = unsafe { words_in(range.clone()) };
    for (slot, word) in (range.start.next_multiple_of(WORD)..)
        .step_by(WORD)
        .zip(words)
    {
        let unmarked = heap
            .cell_at(word)
            .filter(|&cell| cell.block.kind != Kind::OwnedAtomic && !heap.tables.is_marked(cell));
        if let Some(cell) = unmarked.filter(|_| !heap.tables.false_pointers.is_excused(word)) {
            let (kind, size) = (cell.block.kind, cell.block.cell_size);
            fail(format_args!(
                "marking missed a reachable object: the word at {slot:#x} points to {word:#x} ({kind:?}, {size} bytes)"
            ));
        }
    }
}

fn fail(message: std::fmt::Arguments<'_>) -> ! {
    text::say(message);
    std::process::abort()
}
