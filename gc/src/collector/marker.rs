//! Marking: from words to cells, and from cells to more words.
//!
//! Three things make it fast. A word is only pushed if it points to an unmarked cell. A popped cell
//! waits in a short queue while its memory is fetched. And objects that were made together lie
//! together, so a visit follows all the pointers that stay inside the cell's group with the group's
//! bits in a register, and writes the marks once.
//!
//! The heap may change meanwhile. Any word that is read may be stale, and any owned block may have
//! been freed; at worst that marks too much, and what is missed is on a written page.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::claims::Claims;
use super::job::{Job, Stack, Task};
use super::work::Work;
use crate::heap::{Block, Cell, GRAIN, GROUP_CELLS, Heap, Kind, Tables};
use crate::os::arch::{WORD, load_word, prefetch};
use crate::runtime::Runtime;

/// Longer ranges are scanned in pieces, which bounds the stack and lets other markers share them.
const CHUNK: usize = 4096;
/// How many cells are being fetched at a time.
const QUEUE: usize = 8;
/// A marker looks up from its work each time it has scanned about this many bytes.
const STINT: usize = 32 << 10;
/// What a job costs besides its scanning, in bytes scanned.
const JOB_EFFORT: usize = 64;

/// One thread's marking.
pub struct Marker<'a> {
    pub(super) heap: &'a Heap,
    pub(super) tables: &'a Tables,
    pub(super) work: &'a Work,
    pub(super) claims: &'a Claims,
    pub(super) stack: Stack,
    /// Bytes marked, by kind, that `work` has not been told of.
    marked: [usize; Kind::ALL.len()],
    pub(super) effort: usize,
    /// A large block that needs nothing more, to save looking it up again.
    settled: Range<usize>,
}

impl<'a> Marker<'a> {
    /// A marker that keeps its jobs on `stack`.
    pub(super) fn new(runtime: &'a Runtime, stack: Stack) -> Self {
        let (heap, work, claims) = (&runtime.heap, &runtime.work, &runtime.claims);
        Self {
            heap,
            tables: heap.tables,
            work,
            claims,
            stack,
            marked: Default::default(),
            effort: 0,
            settled: 0..0,
        }
    }

    /// Takes each aligned word of `range` for a root. One that points just past an object keeps it
    /// too, since that may be all that is left of it in optimised code.
    ///
    /// # Safety
    /// The range is readable.
    pub unsafe fn scan_roots(&mut self, range: Range<usize>) {
        self.settled = 0..0;
        let reserved = self.tables.reserved();
        // SAFETY: by the caller's promise.
        for word in unsafe { words_in(range) }
            .filter(|word| word.wrapping_sub(reserved.start) <= reserved.len())
        {
            self.consider(word);
            if word % GRAIN == 0
                && self
                    .heap
                    .cell_at(word - 1)
                    .is_some_and(|cell| cell.block.kind.is_collected())
            {
                self.consider(word - 1);
            }
        }
    }

    /// Works through the stack for a short while, and returns whether any jobs are left on it.
    pub(super) fn stint(&mut self) -> bool {
        let (mut queue, mut oldest, mut newest) = ([0; QUEUE], 0, 0);
        (self.effort, self.settled) = (0, 0..0);
        loop {
            while newest - oldest < QUEUE && self.effort < STINT {
                match self.stack.pop().map(Job::task) {
                    Some(Task::Visit(word)) => {
                        prefetch(word);
                        queue[newest % QUEUE] = word;
                        newest += 1;
                    }
                    Some(Task::Words(range)) => self.scan_chunk(range),
                    Some(Task::Pages(range)) => self.rescan_first(range),
                    None => break,
                }
            }
            if oldest == newest {
                self.report();
                return self.stack.len() > 0;
            }
            self.visit(queue[oldest % QUEUE]);
            oldest += 1;
        }
    }

    /// Tells `work` how much has been marked.
    pub(super) fn report(&mut self) {
        self.work.add_marked(std::mem::take(&mut self.marked));
    }

    /// Sees to it that whatever `word` points into gets marked.
    #[inline(always)]
    pub(super) fn consider(&mut self, word: usize) {
        let Some(shape) = self.tables.shape_at(word) else {
            return;
        };
        let Some(slab) = shape.slab_around(word) else {
            return self.consider_outside_slabs(word);
        };
        let cell = Cell::at(slab, word);
        let group = self.tables.group(slab, cell.group());
        if group.unmarked() & cell.bit() == 0 {
            if group.allocated.load(Relaxed) & cell.bit() == 0 {
                self.tables.false_pointers.note(word);
            }
        } else if slab.kind == Kind::Atomic {
            self.mark(slab, cell.group(), cell.bit());
        } else if slab.kind != Kind::OwnedAtomic {
            self.push(Job::visit(word));
        }
    }

    #[inline(never)]
    fn consider_outside_slabs(&mut self, word: usize) {
        if self.settled.contains(&word) {
            return;
        }
        match self.heap.cell_at(word) {
            None => self.tables.false_pointers.note(word),
            // It became a slab a moment ago.
            Some(cell) if cell.block.class().is_some() => self.push(Job::visit(word)),
            Some(cell) => {
                self.settled = cell.span();
                if cell.block.kind != Kind::OwnedAtomic
                    && self.mark(cell.block, 0, 1)
                    && cell.block.kind.is_scanned()
                {
                    self.push(Job::words(cell.span()));
                }
            }
        }
    }

    /// Sets these marks of a group, and returns whether any was new.
    #[inline(always)]
    fn mark(&mut self, block: Block, group: usize, bits: u64) -> bool {
        let new = bits
            & !self
                .tables
                .group(block, group)
                .marked
                .fetch_or(bits, SeqCst);
        self.marked[block.kind as usize] += new.count_ones() as usize * block.cell_size;
        if self.work.has_waiters.load(SeqCst) {
            self.wake_waiters(block, group);
        }
        new != 0
    }

    /// Marks and scans the cell that `word` points into, with all that it reaches in its group.
    #[inline(always)]
    fn visit(&mut self, word: usize) {
        self.effort += JOB_EFFORT;
        let Some(slab) = self
            .tables
            .slab_at(word)
            .filter(|slab| slab.kind.is_scanned())
        else {
            return self.visit_other(word);
        };
        let first = Cell::at(slab, word);
        let group = self.tables.group(slab, first.group());
        let allocated = group.allocated.load(SeqCst);
        let unmarked = allocated & !group.marked.load(SeqCst);
        if unmarked & first.bit() == 0 {
            if allocated & first.bit() == 0 {
                self.tables.false_pointers.note(word);
            }
            return;
        }
        let start = slab.cell(first.group() * GROUP_CELLS).start;
        let len = (GROUP_CELLS * slab.cell_size).min(slab.span().end - start);
        let (mut reached, mut scanned, reserved) = (first.bit(), 0, self.tables.reserved());
        loop {
            let wave = reached & unmarked & !scanned;
            if wave == 0 {
                break;
            }
            scanned |= wave;
            for index in crate::heap::bits::ones(wave) {
                let cell = start + index * slab.cell_size;
                for pair in (cell..cell + slab.cell_size).step_by(GRAIN) {
                    // SAFETY: the heap is always mapped.
                    for word in unsafe { [load_word(pair), load_word(pair + WORD)] } {
                        if word.wrapping_sub(start) < len {
                            reached |= 1 << slab.cells_in(word - start);
                        } else if word.wrapping_sub(reserved.start) < reserved.len() {
                            self.consider(word);
                        }
                    }
                }
            }
        }
        if reached & !allocated != 0 {
            self.tables
                .false_pointers
                .note_cells(slab, first.group(), reached & !allocated);
        }
        self.effort += scanned.count_ones() as usize * slab.cell_size;
        self.mark(slab, first.group(), scanned);
    }

    /// A visit to an ephemeron, or to what is no longer the slab that it was.
    #[inline(never)]
    fn visit_other(&mut self, word: usize) {
        match self
            .heap
            .cell_at(word)
            .filter(|cell| cell.block.kind == Kind::Weak)
        {
            Some(cell) if self.mark(cell.block, cell.group(), cell.bit()) => {
                self.trace_ephemeron(cell)
            }
            Some(_) => {}
            None => self.consider(word),
        }
    }

    fn scan_chunk(&mut self, mut range: Range<usize>) {
        while range.len() > CHUNK {
            let middle = range.start + (range.len() / 2).next_multiple_of(WORD);
            self.push(Job::words(middle..range.end));
            range.end = middle;
        }
        self.scan(range);
    }

    /// Considers each word of a range of the heap.
    #[inline(never)]
    pub(super) fn scan(&mut self, range: Range<usize>) {
        self.effort += JOB_EFFORT + range.len();
        // SAFETY: the heap is always mapped.
        unsafe { words_in(range) }.for_each(|word| self.consider(word));
    }

    /// Adds a job. It is never lost, even if the stack is full.
    #[inline(always)]
    pub(super) fn push(&mut self, job: Job) {
        if !self.stack.push(job) {
            self.overflow(job);
        }
    }

    /// Turns a job into pages to be scanned again, which takes no room.
    #[cold]
    pub(super) fn overflow(&mut self, job: Job) {
        match job.task() {
            Task::Words(range) | Task::Pages(range) => self.work.put_off(self.tables, range),
            Task::Visit(word) => match self.heap.cell_at(word) {
                None => self.tables.false_pointers.note(word),
                Some(cell) => {
                    self.tables.blacken(cell.block, cell.index..cell.index + 1);
                    self.marked[cell.block.kind as usize] += cell.block.cell_size;
                    self.work.put_off(self.tables, cell.span());
                    self.wake_waiters(cell.block, cell.group());
                }
            },
        }
    }
}

/// The aligned words in `range`.
///
/// # Safety
/// The range is readable for as long as the iterator is used.
#[inline(always)]
pub unsafe fn words_in(range: Range<usize>) -> impl Iterator<Item = usize> {
    // SAFETY: by the caller's promise.
    (range.start.div_ceil(WORD)..range.end / WORD).map(|index| unsafe { load_word(index * WORD) })
}
