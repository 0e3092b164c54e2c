//! The check on a mark, under stress.
//!
//! With the world stopped, it reads every root and every marked cell once more, with none of the
//! marker's tricks. If all of them point only to marked cells, then marking again from the roots
//! would find nothing new. In a young collection that covers the old cells too, written or not, so it
//! is as strict as a full trace.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use super::finalize::{Claims, for_each_target, is_outgoing};
use super::roots::pieces::{self, Piece};
use super::roots::{Origin, Roots};
use crate::client;
use crate::heap::read::words_in;
use crate::heap::{Cell, Ephemeron, Group, Heap, Kind, Notes, verify};
use crate::platform::arch::WORD;
use crate::platform::text;

/// Aborts with a message if the heap is damaged, or if a reachable object is unmarked.
pub fn check(heap: &Heap, roots: &Roots<'_>) {
    if let Err(corruption) = verify::verify(heap) {
        fail(format_args!("the heap is damaged: {corruption}"));
    }
    for block in heap.blocks_among(&Kind::COLLECTED) {
        let mut groups = heap.tables.groups_with_notes(block);
        if groups.any(|(group, notes)| notes.waiters.load(SeqCst) != 0 && group.unmarked() == 0) {
            let start = block.start;
            fail(format_args!(
                "a weak reference waits for a marked key in the block at {start:#x}"
            ));
        }
    }
    check_roots(heap, roots);
    let marked =
        |group: &Group, _: &Notes| group.allocated.load(SeqCst) & group.marked.load(SeqCst);
    let marked_or_orphans = |group: &Group, notes: &Notes| {
        group.allocated.load(SeqCst) & (group.marked.load(SeqCst) | !notes.accounted_for())
    };
    let objects = heap.cells_among(&[Kind::Scanned, Kind::Droppable, Kind::Weak], marked);
    let live = objects.chain(heap.cells_among(&Kind::OWNED_SCANNED, marked_or_orphans));
    for range in live.filter_map(|cell| strong_part(heap, cell)) {
        for_each_target(heap, range, |slot, word, _| check_field(heap, slot, word));
    }
    for object in heap.cells_among(&[Kind::Described], marked).map(Cell::span) {
        // The client does not tell which word is at fault, so the object's address is given.
        let check = |word| check_field(heap, object.start, word);
        // SAFETY: it is an allocated cell of that kind.
        unsafe { client::trace_described(object.clone(), object.clone(), check) };
    }
}

/// It reads a parked thread's registers and frames, so it does not trust their summary.
fn check_roots(heap: &Heap, roots: &Roots<'_>) {
    // The stacks were found a moment ago, in the same stop.
    let _ = roots.for_each_in_full(|origin, range| {
        match origin {
            Origin::BelowCaller => return,
            // A parked thread's pieces were looked up once, and may match cells that were free then.
            Origin::Stopped { is_parked, .. } if is_parked => {}
            _ if origin.is_stack() => check_pieces(heap, origin, roots.still_part(range.clone())),
            _ => {}
        }
        let slots = (range.start.next_multiple_of(WORD)..).step_by(WORD);
        // SAFETY: ranges of roots are readable.
        for (slot, word) in slots.zip(unsafe { words_in(range) }) {
            check_word(heap, slot, word);
        }
    });
}

/// Aborts with a message if a destructor could reach a cell that is not going to be marked.
pub fn check_outgoing(heap: &Heap, claims: &Claims) {
    let check = |slot, word, target| {
        if heap.tables.is_allocated(target)
            && is_outgoing(heap.tables, target)
            && !claims.has_outgoing(slot)
        {
            fail(format_args!(
                "a destructor could read freed memory: the word at {slot:#x} points to {word:#x}"
            ));
        }
    };
    let dying = heap.cells_among(&Kind::IN_CLAIMS, |group, notes| {
        group.unmarked() & notes.claimed.load(SeqCst)
    });
    dying.for_each(|cell| for_each_target(heap, cell.span(), check));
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

/// As [`check_word`], for a word of a cell, which young collections may not read again.
fn check_field(heap: &Heap, slot: usize, word: usize) {
    check_word(heap, slot, word);
    // It points to a run's unused cell, which is about to be unmarked and handed out.
    if let Some(cell) = heap.block_at(word).map(|block| Cell::at(block, word))
        && let group = heap.tables.group(cell.block, cell.group())
        && group.spared.load(SeqCst) & cell.bit() != 0
    {
        heap.tables.false_pointers.note(word);
    }
}

fn check_word(heap: &Heap, slot: usize, word: usize) {
    if let Some(cell) = heap.cell_at(word)
        && !heap.tables.is_marked(cell)
        && cell.block.kind != Kind::OwnedAtomic
        && !heap.tables.false_pointers.is_excused(word)
    {
        let (kind, size) = (cell.block.kind, cell.block.cell_size);
        fail(format_args!(
            "marking missed a reachable object: the word at {slot:#x} points to {word:#x} ({kind:?}, {size} bytes)"
        ));
    }
}

fn check_pieces(heap: &Heap, origin: Origin<'_>, stack: Range<usize>) {
    let check = |piece: Piece| {
        let (slot, address) = (piece.slot, piece.address);
        let is_unmarked = |cell| !heap.tables.is_marked(cell);
        if !piece.took_thorough_search && heap.cell_at(address).is_some_and(is_unmarked) {
            fail(format_args!(
                "marking missed a reachable object: the piece of a handle at {slot:#x} keeps {address:#x}"
            ));
        }
    };
    // SAFETY: it is a range of roots.
    unsafe { pieces::for_each(heap, origin, stack, check) }
}

fn fail(message: std::fmt::Arguments<'_>) -> ! {
    text::say(message);
    std::process::abort()
}
