//! A visit to a granule: from grey cells to black ones, and to more words.
//!
//! The heap may change meanwhile. Any word that is read may be stale, and any owned block may have
//! been freed; at worst that marks too much, and what is missed is on a written page.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

use super::habit::Habit;
use super::pool::{MarkPool, Scratch};
use super::queue::{Granule, Pending};
use super::shade::{self, Shader};
use super::slab;
use crate::client;
use crate::collector::finalize::orphans;
use crate::heap::{
    Block, Cell, GRAIN, GRANULE, GROUP_CELLS, Heap, Kind, MAX_GROUPS, Tables, bits, read,
};
use crate::platform::arch::vector;
use crate::platform::arch::{CACHE_LINE, WORD, load_word, prefetch};
use crate::platform::extra;
use crate::platform::memory::{PAGE, overlap};

/// A block of this size is worth a system call to pass over the pages that were never touched.
const MAYBE_SPARSE: usize = 1 << 20;

/// One thread's marking.
pub struct Marker<'a> {
    heap: &'a Heap,
    pub(super) tables: &'a Tables,
    pool: &'a MarkPool,
    pub(super) shader: Shader<'a>,
    /// Room for words that cannot be scanned where they are. It holds nothing between calls.
    pub copy: &'a mut [usize],
    /// Bytes marked, by kind, that the pool has not been told of.
    marked: [usize; Kind::ALL.len()],
    /// About how many bytes it has read.
    pub(super) effort: usize,
    habits: [Habit; slab::MAX_SIZE / GRAIN + 1],
}

impl<'a> Marker<'a> {
    pub(super) fn new(pool: &'a MarkPool, scratch: &'a mut Scratch) -> Self {
        Self {
            heap: pool.heap,
            tables: pool.heap.tables,
            pool,
            shader: Shader::new(pool.heap, &pool.queue, &mut scratch.buffers),
            copy: &mut scratch.copy,
            marked: Default::default(),
            effort: 0,
            habits: Default::default(),
        }
    }

    /// Sees to it that whatever `word` points into gets marked.
    #[inline]
    pub fn consider(&mut self, word: usize) {
        self.shader.add(word);
    }

    /// Takes each aligned word of `range` for a root. One that points just past an object keeps it
    /// too, since that may be all that is left of it in optimised code. A client pads its objects instead.
    ///
    /// # Safety
    /// The range is readable.
    pub unsafe fn scan_roots(&mut self, range: Range<usize>) {
        let (reserved, step) = (self.tables.reserved(), size_of_val(self.copy));
        let keeps_previous = client::get().is_none();
        let slots = range.start.next_multiple_of(WORD)..range.end / WORD * WORD;
        for start in slots.clone().step_by(step) {
            let part = start..slots.end.min(start + step);
            // SAFETY: by the caller's promise.
            let count =
                unsafe { vector::filter(part, reserved.start..reserved.end + 1, self.copy) };
            for &word in &self.copy[..count] {
                self.shader.add(word);
                let is_collected = |block: Block| block.kind.is_collected();
                if keeps_previous
                    && word % GRAIN == 0
                    && self.heap.block_at(word - 1).is_some_and(is_collected)
                {
                    self.shader.add(word - 1);
                }
            }
        }
    }

    /// Considers each word of some cells of one block, cut only between pages.
    pub fn scan(&mut self, range: Range<usize>) {
        self.effort += range.len();
        read::for_each_part(self.heap, range, self.copy, |_, readable| {
            // SAFETY: that is where the part can be read.
            unsafe { self.shader.add_all(readable) }
        });
    }

    /// Tells the pool how much has been marked.
    pub(super) fn report(&mut self) {
        self.pool.add_marked(std::mem::take(&mut self.marked));
    }

    /// Starts to load the grey cells of `granule`, and returns how many loads that is.
    #[inline]
    pub(super) fn fetch(&mut self, granule: Granule) -> usize {
        /// Where a group has more, the processor will see the pattern.
        const MOST: usize = 8;
        let slab = self.tables.slab_at(self.start_of(granule));
        let Some(slab) = slab.filter(|slab| !slab.kind.is_atomic()) else {
            return 1;
        };
        let (habit, mut count) = (*self.habit(slab), 1);
        let wanted = habit.around(slab.start..slab.start + slab.cell_size.min(slab::MAX_SIZE));
        let lines = (wanted.len() - GRAIN).div_ceil(CACHE_LINE).max(1);
        let pending = Pending(self.pool.queue.pending[granule as usize].load(Relaxed));
        for group in bits::ones(pending.groups().into()) {
            let grey = self.tables.group(slab, group).grey.load(Relaxed);
            for bit in bits::ones(grey).take(MOST) {
                let last = wanted.end - 1 + (group * GROUP_CELLS + bit) * slab.cell_size;
                prefetch(last + 1 - wanted.len());
                (0..lines).for_each(|line| prefetch(last - line * CACHE_LINE));
                count += lines;
            }
        }
        count
    }

    /// Does all that is pending in `granule`.
    pub(super) fn visit(&mut self, granule: Granule) {
        let pending = Pending(shade::take(&self.pool.queue.pending[granule as usize]));
        let start = self.start_of(granule);
        match self.tables.slab_at(start) {
            Some(slab) if slab::is_traced(slab) => slab::trace(self, slab, pending.groups()),
            slab => bits::ones(pending.groups().into())
                .for_each(|group| self.visit_group(slab, start, group)),
        }
        for pages in pending.pages() {
            self.scan_pages(start + pages.start..start + pages.end);
        }
    }

    /// Sets the marks of `count` cells of a group.
    #[inline(always)]
    pub(super) fn mark(&mut self, block: Block, group: usize, cells: u64, count: usize) {
        // Two markers seldom take the same cell at once. Then both scan it and count it.
        let before = (self.tables.group(block, group).marked).fetch_or(cells, SeqCst);
        if self.pool.is_sparing.load(Relaxed) {
            self.tables.spare(block, group, cells & !before);
        }
        self.marked[block.kind as usize] += count * block.cell_size;
        if self.pool.weak.has_waiters.load(SeqCst) {
            let found = &mut |value| add_slot(&mut self.shader, value);
            self.pool.weak.wake(block, group, found);
        }
    }

    /// The habit of the slab's class. Those too large to be traced share one, which stays as it began.
    #[inline(always)]
    pub(super) fn habit(&mut self, slab: Block) -> &mut Habit {
        &mut self.habits[(slab.cell_size - 1).min(slab::MAX_SIZE) / GRAIN]
    }

    fn start_of(&self, granule: Granule) -> usize {
        self.tables.reserved().start + granule as usize * GRANULE
    }

    /// Visits group number `number` of the granule at `start`: some cells of `slab`, or a large block.
    fn visit_group(&mut self, slab: Option<Block>, start: usize, number: usize) {
        let bits = &self.tables.all_groups()[self.tables.first_group(start) + number];
        let grey = shade::take(&bits.grey);
        self.effort += GROUP_CELLS;
        let Some(slab) = slab else {
            // The last address that the block can start at is in it, wherever it does start.
            let last = start + (number + 1) * (GRANULE / MAX_GROUPS) - 1;
            let is_here = |block: &Block| {
                block.class().is_none() && std::ptr::eq(self.tables.group(*block, 0), bits)
            };
            if let Some(block) = self.heap.block_at(last).filter(is_here)
                && grey & bits.unmarked() & 1 != 0
            {
                self.visit_large(block);
            }
            return;
        };
        let cells = self.white_among(slab, number, grey);
        self.mark(slab, number, cells, cells.count_ones() as usize);
        self.scan_cells(slab, number, cells, &slab.span());
    }

    /// Those of `cells` of a group that are allocated and unmarked.
    #[inline(always)]
    pub(super) fn white_among(&self, slab: Block, group: usize, cells: u64) -> u64 {
        let bits = self.tables.group(slab, group);
        let allocated = bits.allocated.load(Acquire);
        if let free @ 1.. = cells & !allocated {
            self.tables.false_pointers.note_cells(slab, group, free);
        }
        cells & allocated & !bits.marked.load(Acquire)
    }

    /// Marks a large block, and leaves its pages for all the markers to share.
    fn visit_large(&mut self, block: Block) {
        self.mark(block, 0, 1, 1);
        match block.cell_size {
            _ if block.kind == Kind::Described => self.pool.add_pages(block.span()),
            _ if !block.kind.is_scanned() => {}
            size if size <= GRANULE => self.scan(block.span()),
            size if size < MAYBE_SPARSE => self.pool.add_pages(block.span()),
            _ => extra().for_each_touched(block.span(), &mut |part| self.pool.add_pages(part)),
        }
    }

    /// Scans the marked cells on some pages of one granule, and the orphans once those are known.
    #[inline(never)]
    fn scan_pages(&mut self, pages: Range<usize>) {
        let (heap, tables, claims) = (self.heap, self.tables, self.pool.claims);
        self.effort += pages.len() / 16;
        for (block, part) in heap.blocks_in(pages.clone()) {
            let numbers = block.cells_touching(&part);
            for (group, mask) in bits::masks(numbers.clone()) {
                let bits = tables.group(block, group);
                match bits.marked.load(Acquire) & bits.allocated.load(Acquire) & mask {
                    0 => {}
                    black if slab::is_traced(block) => slab::rescan(self, block, group, black),
                    black => self.scan_cells(block, group, black, &part),
                }
            }
            if block.kind.is_owned_scanned() && claims.are_complete.load(Relaxed) {
                orphans(tables, block, numbers).for_each(|orphan| self.consider(orphan));
            }
        }
        pages
            .step_by(PAGE)
            .for_each(|page| claims.check_page(heap, page));
    }

    /// Scans the parts of marked cells of a group that lie `within` some pages. Neighbours are one range.
    #[inline]
    pub(super) fn scan_cells(
        &mut self,
        block: Block,
        group: usize,
        cells: u64,
        within: &Range<usize>,
    ) {
        let first = group * GROUP_CELLS;
        if block.kind.is_scanned() {
            for stretch in bits::stretches(cells) {
                let span = block.span_of(first + stretch.start..first + stretch.end);
                self.scan(overlap(&span, within));
            }
        } else if block.kind == Kind::Weak {
            for cell in Cell::among(block, group, cells) {
                let found = &mut |value| add_slot(&mut self.shader, value);
                self.pool.weak.trace(cell, found);
            }
        } else if block.kind == Kind::Described {
            self.effort += cells.count_ones() as usize * block.cell_size.min(within.len());
            for cell in bits::ones(cells).map(|bit| block.cell(first + bit)) {
                // SAFETY: it is an allocated cell of that kind.
                unsafe {
                    client::trace_described(cell, within.clone(), |word| self.shader.add(word))
                };
            }
        }
    }
}

/// Considers the word that holds an ephemeron's value.
fn add_slot(shader: &mut Shader<'_>, slot: Range<usize>) {
    // SAFETY: it is in the heap.
    shader.add(unsafe { load_word(slot.start) });
}
