//! Shading: from words that may be pointers to grey cells.
//!
//! Words are gathered, and shaded a few hundred at a time in three passes: find each one's bits and
//! start to fetch them; keep those that are white; make them grey. So the cache misses overlap, and
//! no branch depends on what the bits hold.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

use super::queue::{Granule, GreyQueue};
use crate::heap::{GRANULE, GROUP_CELLS, Heap, MAX_GROUPS};
use crate::platform::arch::vector;
use crate::platform::arch::{WORD, prefetch};
use crate::platform::memory::Zeroed;

/// Words are shaded once there are this many.
const BATCH: usize = 768;
/// How many may be added between two calls of [`Shader::make_room`].
pub const ROOM: usize = CAPACITY - BATCH;
pub const CAPACITY: usize = 2048;

/// A shader's arrays. They are full of addresses, so they are not on any stack.
pub struct Buffers {
    pub words: [usize; CAPACITY],
    /// The number of each word's cell, counting [`GROUP_CELLS`] to each group of the heap.
    cells: [usize; CAPACITY],
    granules: [Granule; 2 * CAPACITY],
}

// SAFETY: integers.
unsafe impl Zeroed for Buffers {}

/// The words that one marker has found, and the granules that it has given work to.
pub struct Shader<'a> {
    heap: &'a Heap,
    queue: &'a GreyQueue,
    pub buffers: &'a mut Buffers,
    /// How many words wait. All lie in the heap's reservation.
    pub len: usize,
    granules: usize,
}

impl<'a> Shader<'a> {
    pub fn new(heap: &'a Heap, queue: &'a GreyQueue, buffers: &'a mut Buffers) -> Self {
        Self {
            heap,
            queue,
            buffers,
            len: 0,
            granules: 0,
        }
    }

    /// Sees to it that whatever `word` points into gets marked.
    #[inline]
    pub fn add(&mut self, word: usize) {
        if self.heap.tables.reserved().contains(&word) {
            self.make_room();
            self.buffers.words[self.len] = word;
            self.len += 1;
        }
    }

    /// Does that for each word of `slots`.
    ///
    /// # Safety
    /// They are aligned and readable.
    #[inline]
    pub unsafe fn add_all(&mut self, mut slots: Range<usize>) {
        while !slots.is_empty() {
            self.make_room();
            let part = slots.start..slots.end.min(slots.start + ROOM * WORD);
            slots.start = part.end;
            let free = &mut self.buffers.words[self.len..];
            // SAFETY: by the caller's promise.
            self.len += unsafe { vector::filter(part, self.heap.tables.reserved(), free) };
        }
    }

    /// Leaves [`ROOM`] for more words.
    #[inline(always)]
    pub fn make_room(&mut self) {
        if self.len >= BATCH {
            self.shade();
        }
    }

    /// Shades all the words, and hands over the granules that have yet to be queued.
    pub fn drain(&mut self) -> &[Granule] {
        self.shade();
        &self.buffers.granules[..std::mem::take(&mut self.granules)]
    }

    #[inline(never)]
    fn shade(&mut self) {
        let count = std::mem::take(&mut self.len);
        let count = self.locate(count);
        let count = self.keep_white(count);
        self.make_grey(count);
        if self.granules >= CAPACITY {
            let count = std::mem::take(&mut self.granules);
            self.queue.add(&self.buffers.granules[..count]);
        }
    }

    #[inline(always)]
    fn locate(&mut self, count: usize) -> usize {
        let (heap, tables) = (self.heap, self.heap.tables);
        let (shape_at, groups) = (tables.shape_finder(), tables.all_groups().as_ptr());
        let base = tables.reserved().start;
        let Buffers { words, cells, .. } = &mut *self.buffers;
        let mut kept = 0;
        for index in 0..count.min(CAPACITY) {
            let (word, offset) = (words[index], words[index] - base);
            let in_slab = shape_at(word).and_then(|shape| shape.index_at(offset % GRANULE));
            let in_slab = in_slab.map(|index| offset / GRANULE * MAX_GROUPS * GROUP_CELLS + index);
            if let Some(cell) = in_slab.or_else(|| locate_outside_slabs(heap, word)) {
                prefetch(groups.wrapping_add(cell / GROUP_CELLS).addr());
                (words[kept % CAPACITY], cells[kept % CAPACITY]) = (word, cell);
                kept += 1;
            }
        }
        kept
    }

    /// A stale mark or grey bit can only be one that is not yet set, which costs a needless visit.
    #[inline(always)]
    fn keep_white(&mut self, count: usize) -> usize {
        let (tables, groups) = (self.heap.tables, self.heap.tables.all_groups());
        let Buffers { words, cells, .. } = &mut *self.buffers;
        let mut kept = 0;
        for index in 0..count.min(CAPACITY) {
            let cell = cells[index];
            let (group, bit) = (&groups[cell / GROUP_CELLS], 1 << (cell % GROUP_CELLS));
            if group.allocated.load(Acquire) & bit == 0 {
                tables.false_pointers.note(words[index]);
                continue;
            }
            cells[kept % CAPACITY] = cell;
            kept += usize::from((group.marked.load(Relaxed) | group.grey.load(Relaxed)) & bit == 0);
        }
        kept
    }

    /// The cell's bit is set before its group's, and a marker takes them in the other order. So
    /// whichever way the two cross, the marker gets the cell or the granule is queued again. That
    /// takes `SeqCst` on both sides, since the load of the group's bit must not overtake the cell's store.
    #[inline(always)]
    fn make_grey(&mut self, count: usize) {
        let (groups, pending) = (self.heap.tables.all_groups(), self.queue.pending);
        let Buffers {
            cells, granules, ..
        } = &mut *self.buffers;
        let mut len = self.granules;
        // An atomic instruction costs enough to be worth sharing between neighbours.
        for run in cells[..count].chunk_by(|a, b| a / GROUP_CELLS == b / GROUP_CELLS) {
            let group = run[0] / GROUP_CELLS;
            let bits = (run.iter()).fold(0, |bits, cell| bits | 1 << (cell % GROUP_CELLS));
            groups[group].grey.fetch_or(bits, SeqCst);
            let (granule, flag) = (group / MAX_GROUPS, 1 << (group % MAX_GROUPS));
            if pending[granule].load(SeqCst) & flag == 0 {
                granules[len % (2 * CAPACITY)] = granule as Granule;
                len += usize::from(pending[granule].fetch_or(flag, SeqCst) == 0);
            }
        }
        self.granules = len;
    }
}

/// Clears a word of grey or pending bits, and returns what it held. See [`Shader::make_grey`] for the ordering.
#[inline(always)]
pub fn take(word: &AtomicU64) -> u64 {
    word.swap(0, SeqCst)
}

/// A large block is the first cell of its group.
#[inline(never)]
fn locate_outside_slabs(heap: &Heap, word: usize) -> Option<usize> {
    let block = heap.block_at(word).filter(|block| block.class().is_none());
    if block.is_none() {
        heap.tables.false_pointers.note(word);
    }
    block.map(|block| heap.tables.first_group(block.start) * GROUP_CELLS)
}
