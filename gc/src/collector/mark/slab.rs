//! The innermost loops of marking: from one cell, through all that it reaches in its slab.
//!
//! Objects that were made together lie together and point to each other. A pointer that stays in
//! its group costs one bit in a register, and one that stays in its slab one bit in a small array.
//! Only the rest go on the stack, and a group's marks are written once for many cells.

use std::hint::cold_path;
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use super::marker::Marker;
use super::stack::{Job, PrefetchQueue};
use crate::heap::{Block, Cell, Class, GROUP_CELLS, MAX_GROUPS};
use crate::os::arch::{CACHE_LINE, WORD, load_word, prefetch, prefetch_range};

/// As a cell size: not known at compile time.
const ANY_SIZE: usize = 0;
/// The most that is fetched in advance, on each side of a cell or beyond the group at hand.
const LOOKAHEAD: usize = 2048;
/// About how much is being fetched at a time.
const IN_FLIGHT: usize = 8 << 10;
/// Averages are kept times this, and each trace moves them by one part in this.
const SMOOTHING: usize = 8;

/// The cells of one slab that pointers have been found to. It is empty between traces.
#[derive(Default)]
pub struct Frontier {
    cells: [u64; MAX_GROUPS],
    /// A bit for each group that has any.
    groups: u32,
}

impl Frontier {
    #[inline(always)]
    fn add(&mut self, cell: Cell) {
        self.cells[cell.group() % MAX_GROUPS] |= cell.bit();
        self.groups |= 1 << (cell.group() % MAX_GROUPS);
    }

    /// Takes the cells of the lowest group, or the highest.
    #[inline(always)]
    fn take(&mut self, lowest: bool) -> Option<(usize, u64)> {
        let highest = self.groups.checked_ilog2()?;
        let group = if lowest {
            self.groups.trailing_zeros()
        } else {
            highest
        } as usize;
        self.groups &= !(1 << group);
        Some((group, std::mem::take(&mut self.cells[group])))
    }
}

/// How far recent traces have spread from their first cell. The next is guessed to do the same.
#[derive(Default)]
pub struct Spread {
    below: usize,
    above: usize,
}

impl Spread {
    /// How many traces to fetch for at a time. The processor drops requests beyond what it can track.
    pub fn queue_depth(&self) -> usize {
        (IN_FLIGHT / ((self.below + self.above) / SMOOTHING + 2 * CACHE_LINE))
            .clamp(2, PrefetchQueue::CAPACITY)
    }

    /// Starts to load what a trace from `word` is likely to read.
    #[inline(always)]
    pub fn fetch_around(&self, word: usize) {
        let (below, above) = (self.below / SMOOTHING, self.above / SMOOTHING);
        prefetch(word);
        if below + above > CACHE_LINE {
            prefetch_range(word - below..word + above);
        }
    }

    #[inline(always)]
    fn learn(&mut self, below: usize, above: usize) {
        self.below += below.min(LOOKAHEAD);
        self.below -= self.below / (SMOOTHING + 1);
        self.above += above.min(LOOKAHEAD);
        self.above -= self.above / (SMOOTHING + 1);
    }
}

/// Marks and scans `first`, and the unmarked cells that it reaches without leaving its slab.
#[inline(always)]
pub fn trace(marker: &mut Marker<'_>, first: Cell) {
    // The commonest sizes get loops of their own.
    match first.block.cell_size {
        16 => trace_slab::<16>(marker, first),
        32 => trace_slab::<32>(marker, first),
        _ => trace_slab::<ANY_SIZE>(marker, first),
    }
}

#[inline(never)]
fn trace_slab<const SIZE: usize>(marker: &mut Marker<'_>, first: Cell) {
    let slab = if SIZE == ANY_SIZE {
        first.block
    } else {
        Block::slab(
            first.block.start,
            first.block.kind,
            const { Class::of_size(SIZE).unwrap() },
        )
    };
    let origin = slab.cell(first.index).start;
    let (mut covered, mut fetched, mut total) = (origin..origin, origin..origin, 0);
    let upward = marker.spread.above > marker.spread.below;
    let mut next = Some((first.group(), first.bit()));
    while let Some((group, entries)) = next {
        let (bits, span) = (marker.tables.group(slab, group), slab.group_span(group));
        if total >= GROUP_CELLS {
            // A large structure: keep ahead of it.
            if span.start < origin {
                prefetch_range(span.start - LOOKAHEAD..fetched.start.min(span.start + LOOKAHEAD));
                fetched.start = fetched.start.min(span.start - LOOKAHEAD);
            } else {
                prefetch_range(fetched.end.max(span.end - LOOKAHEAD)..span.end + LOOKAHEAD);
                fetched.end = fetched.end.max(span.end + LOOKAHEAD);
            }
        }
        let allocated = bits.allocated.load(SeqCst);
        let unmarked = allocated & !bits.marked.load(SeqCst);
        let (reached, count) = trace_group(marker, slab, span.clone(), entries, unmarked, upward);
        if reached & !allocated != 0 {
            marker
                .tables
                .false_pointers
                .note_cells(slab, group, reached & !allocated);
        }
        if let Some(highest) = (reached & unmarked).checked_ilog2() {
            marker.mark(slab, group, reached & unmarked, count);
            total += count;
            covered.start = covered
                .start
                .min(span.start + (reached & unmarked).trailing_zeros() as usize * slab.cell_size);
            covered.end = covered
                .end
                .max(span.start + (highest as usize + 1) * slab.cell_size);
        }
        next = marker.frontier.take(upward);
    }
    marker.effort += total * slab.cell_size;
    marker
        .spread
        .learn(origin - covered.start, covered.end - origin);
}

/// Scans the `unmarked` cells among `reached`, then those of the group that they point to, and so
/// on. Returns all the cells that were reached, and how many it scanned.
///
/// It goes from neighbour to neighbour for as long as it can. A structure that was built in one
/// go is all reached that way, and the processor runs ahead instead of waiting for each pointer.
#[inline(always)]
fn trace_group(
    marker: &mut Marker<'_>,
    slab: Block,
    group: Range<usize>,
    mut reached: u64,
    mut unmarked: u64,
    upward: bool,
) -> (u64, usize) {
    let (heap, mut count) = (marker.tables.reserved(), 0);
    let (group_len, heap_len) = (group.end - group.start, heap.end - heap.start);
    let mut scan = |cell: usize, reached: &mut u64| {
        for slot in 0..slab.cell_size / WORD {
            // SAFETY: the heap is always mapped.
            let word = unsafe { load_word(cell + slot * WORD) };
            if word.wrapping_sub(heap.start) < heap_len {
                let offset = word.wrapping_sub(group.start);
                if offset < group_len {
                    *reached |= 1 << slab.cells_in(offset);
                } else {
                    cold_path();
                    leave_group(marker, slab, word);
                }
            }
        }
    };
    while reached & unmarked != 0 {
        let pending = reached & unmarked;
        let (mut index, step) = if upward {
            (pending.trailing_zeros() as usize, 1)
        } else {
            (pending.ilog2() as usize, GROUP_CELLS - 1)
        };
        loop {
            unmarked &= !(1 << index);
            scan(group.start + index * slab.cell_size, &mut reached);
            count += 1;
            index = (index + step) % GROUP_CELLS;
            if (reached & unmarked) >> index & 1 == 0 {
                break;
            }
        }
    }
    (reached, count)
}

#[inline(always)]
fn leave_group(marker: &mut Marker<'_>, slab: Block, word: usize) {
    if slab.span().contains(&word) {
        marker.frontier.add(Cell::at(slab, word));
    } else {
        marker.push(Job::visit(word));
    }
}
