//! Reading the words of cells.
//!
//! The owner of an owned block may protect the whole pages in it, as a guard or to hide a secret.
//! While the world is stopped it is enough to ask first. Otherwise the system has to do the reading.

use std::hint::black_box;
use std::ops::Range;

use super::{Block, Heap};
use crate::platform::arch::{WORD, load_word};
use crate::platform::extra;
use crate::platform::memory::{PAGE, addresses_of, overlap};

/// The aligned words in `range`.
///
/// # Safety
/// The range is readable for as long as the iterator is used.
#[inline(always)]
pub unsafe fn words_in(range: Range<usize>) -> impl Iterator<Item = usize> {
    // SAFETY: by the caller's promise.
    (range.start.div_ceil(WORD)..range.end / WORD).map(|index| unsafe { load_word(index * WORD) })
}

/// Calls `visit` with each part of `range`, and where its words can be read: there, or in `buffer`,
/// which holds whole pages. The range is some cells of one block, cut only between pages.
#[inline(always)]
pub fn for_each_part(
    heap: &Heap,
    range: Range<usize>,
    buffer: &mut [usize],
    mut visit: impl FnMut(usize, Range<usize>),
) {
    if is_safe_to_read(heap, &range) {
        return visit(range.start, range);
    }
    let step = size_of_val(buffer);
    for start in (range.start & !(PAGE - 1)..range.end).step_by(step) {
        let part = overlap(&(start..start + step), &range);
        let words = &mut buffer[..part.len() / WORD];
        // SAFETY: the heap is always mapped, and cells are aligned.
        unsafe { extra().copy(part.start, words) };
        visit(part.start, addresses_of(words));
    }
}

/// Calls `visit` with the address and the value of each word of such a range.
#[inline(always)]
pub fn for_each_word(heap: &Heap, range: Range<usize>, mut visit: impl FnMut(usize, usize)) {
    if range.len() >= PAGE {
        return for_each_of_many(heap, range, &mut visit);
    }
    let mut slot = range.start;
    while slot < range.end {
        // SAFETY: the heap is always mapped, and only whole pages of a cell may be protected.
        visit(slot, unsafe { load_word(slot) });
        slot += WORD;
    }
}

#[inline(never)]
fn for_each_of_many(heap: &Heap, range: Range<usize>, visit: &mut impl FnMut(usize, usize)) {
    let mut buffer = [0; PAGE / WORD];
    for_each_part(heap, range, &mut buffer, |start, readable| {
        // SAFETY: that is where the part can be read.
        let words = unsafe { words_in(readable) };
        (start..)
            .step_by(WORD)
            .zip(words)
            .for_each(|(slot, word)| visit(slot, word));
    });
    // This may be the stack of one of the program's threads.
    buffer.fill(0);
    black_box(&buffer);
}

#[inline(always)]
fn is_safe_to_read(heap: &Heap, range: &Range<usize>) -> bool {
    let is_never_protected =
        |block: Block| !block.kind.is_owned_scanned() || block.cell_size < PAGE;
    // The block may have been freed, and its pages have become another's.
    let is_whole = |block: &Block| range.end <= block.span().end;
    let block = || heap.block_at(range.start).filter(is_whole);
    range.len() < PAGE
        || block().is_some_and(is_never_protected)
        || heap.tables.is_still() && extra().is_readable(range)
}
