//! Reading the words of cells.
//!
//! The owner of an owned block may protect the whole pages in it, as a guard or to hide a secret.
//! While the world is stopped it is enough to ask first. Otherwise the kernel has to do the reading.

use std::hint::black_box;
use std::ops::Range;

use super::block::Kind;
use super::tables::Tables;
use crate::os::arch::{WORD, load_word};
use crate::os::memory::{PAGE, overlap};
use crate::os::peek;

/// The aligned words in `range`.
///
/// # Safety
/// The range is readable for as long as the iterator is used.
#[inline(always)]
pub unsafe fn words_in(range: Range<usize>) -> impl Iterator<Item = usize> {
    // SAFETY: by the caller's promise.
    (range.start.div_ceil(WORD)..range.end / WORD).map(|index| unsafe { load_word(index * WORD) })
}

/// Calls `visit` with the address and the value of each word of `range`. That is some cells of one
/// block, cut only between pages.
#[inline(always)]
pub fn for_each_word(tables: &Tables, range: Range<usize>, mut visit: impl FnMut(usize, usize)) {
    if range.len() >= PAGE && !is_safe_to_read(tables, &range) {
        return through_kernel(range, &mut visit);
    }
    let mut slot = range.start;
    while slot < range.end {
        // SAFETY: the heap is always mapped, and none of these pages is protected.
        visit(slot, unsafe { load_word(slot) });
        slot += WORD;
    }
}

fn is_safe_to_read(tables: &Tables, range: &Range<usize>) -> bool {
    let slab = tables.slab_at(range.start);
    slab.is_some_and(|slab| slab.kind != Kind::OwnedScanned || slab.cell_size < PAGE)
        || tables.is_still() && peek::is_readable(range)
}

#[inline(never)]
fn through_kernel(range: Range<usize>, visit: &mut dyn FnMut(usize, usize)) {
    let mut buffer = [0; PAGE / WORD];
    for page in (range.start & !(PAGE - 1)..range.end).step_by(PAGE) {
        let part = overlap(&(page..page + PAGE), &range);
        let words = &mut buffer[..part.len() / WORD];
        // SAFETY: the heap is always mapped, and cells are aligned.
        unsafe { peek::copy(part.start, words) };
        (part.step_by(WORD).zip(words)).for_each(|(slot, word)| visit(slot, *word));
    }
    // This may be the stack of one of the program's threads.
    buffer.fill(0);
    black_box(&buffer);
}
