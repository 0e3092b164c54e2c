//! Marking: from words to cells, and from cells to more words.
//!
//! Marking waits on memory, not on arithmetic. So scanning only pushes the words that point into the
//! heap, and a popped word waits in a short queue while its cell and its bits are fetched.
//! `slab.rs` has the visit itself.
//!
//! The heap may change meanwhile. Any word that is read may be stale, and any owned block may have
//! been freed; at worst that marks too much, and what is missed is on a written page.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

use super::pool::Pool;
use super::slab::{self, Frontier, Spread};
use super::stack::{Job, MarkStack, PrefetchQueue, Task, halve};
use crate::collector::finalize::orphans;
use crate::heap::read::{for_each_word, words_in};
use crate::heap::{Block, Cell, GRAIN, GROUP_CELLS, Heap, Kind, Tables, bits};
use crate::os::arch::prefetch;
use crate::os::memory::{PAGE, overlap};

/// Longer ranges are scanned in pieces, which bounds the stack and lets other markers share them.
const CHUNK: usize = 4 * PAGE;
/// A marker looks up from its work each time it has scanned about this many bytes.
const STEP: usize = 32 << 10;
/// What a job costs besides its scanning, in bytes scanned.
const JOB_EFFORT: usize = 64;

/// One thread's marking.
pub struct Marker<'a> {
    pub heap: &'a Heap,
    pub tables: &'a Tables,
    pub pool: &'a Pool,
    pub stack: MarkStack,
    /// Bytes marked, by kind, that the pool has not been told of.
    marked: [usize; Kind::ALL.len()],
    pub effort: usize,
    queue: PrefetchQueue,
    pub frontier: Frontier,
    pub spread: Spread,
    /// Whether no other thread sets marks, so that they need no atomic instruction.
    pub is_alone: bool,
    /// A large block that needs nothing more, to save looking it up again.
    settled: Range<usize>,
}

impl<'a> Marker<'a> {
    /// A marker that keeps its jobs on `stack`.
    pub fn new(pool: &'a Pool, stack: MarkStack) -> Self {
        Self {
            heap: pool.heap,
            tables: pool.heap.tables,
            pool,
            stack,
            marked: Default::default(),
            effort: 0,
            queue: PrefetchQueue::default(),
            frontier: Frontier::default(),
            spread: Spread::default(),
            is_alone: false,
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
            self.reconsider(word);
            let is_collected = |cell: Cell| cell.block.kind.is_collected();
            if word % GRAIN == 0 && self.heap.cell_at(word - 1).is_some_and(is_collected) {
                self.reconsider(word - 1);
            }
        }
    }

    /// Works for a short while, and returns whether it has any jobs left.
    pub fn step(&mut self) -> bool {
        (self.effort, self.settled) = (0, 0..0);
        let depth = self.spread.queue_depth();
        while self.effort < STEP {
            match (self.queue.len() < depth)
                .then(|| self.stack.pop())
                .flatten()
                .map(Job::task)
            {
                Some(Task::Visit(word)) => self.enqueue(word),
                Some(Task::Words(range)) => self.scan_chunk(range),
                Some(Task::Pages(range)) => self.rescan_first(range),
                None => match self.queue.pop() {
                    Some(word) => self.visit(word),
                    None => break,
                },
            }
        }
        self.report();
        self.stack.len() + self.queue.len() > 0
    }

    /// Puts the cells that are being fetched back on the stack.
    pub fn unqueue(&mut self) {
        while let Some(word) = self.queue.pop() {
            self.push(Job::visit(word));
        }
    }

    /// Tells the pool how much has been marked.
    pub fn report(&mut self) {
        self.pool.add_marked(std::mem::take(&mut self.marked));
    }

    /// Sees to it that whatever `word` points into gets marked.
    #[inline(always)]
    pub fn consider(&mut self, word: usize) {
        match self
            .tables
            .shape_at(word)
            .map(|shape| shape.slab_around(word))
        {
            None => {}
            // An atomic cell has nothing to fetch, so a job for it would cost more than marking it.
            Some(Some(slab)) if slab.kind.is_atomic() => self.visit(word),
            Some(_) => self.push(Job::visit(word)),
        }
    }

    /// As [`Self::consider`], for a word that has probably been followed before. Looking at the mark
    /// first costs less than a job, and leaves a repeated stop nothing to do if nothing is new.
    #[inline(always)]
    pub fn reconsider(&mut self, word: usize) {
        let cell = self.tables.slab_at(word).map(|slab| Cell::at(slab, word));
        if !cell.is_some_and(|cell| self.tables.is_marked(cell)) {
            self.consider(word);
        }
    }

    /// Queues a visit to `word`, and starts to load what it will read.
    #[inline(always)]
    fn enqueue(&mut self, word: usize) {
        let Some(slab) = self.tables.slab_at(word) else {
            return self.queue.push(word);
        };
        self.queue.push(word);
        let group = Cell::at(slab, word).group();
        prefetch(std::ptr::from_ref(self.tables.group(slab, group)).addr());
        if slab.kind.is_scanned() {
            self.spread.fetch_around(word);
        }
    }

    /// Sets the marks of `count` cells of a group.
    #[inline(always)]
    pub fn mark(&mut self, block: Block, group: usize, bits: u64, count: usize) {
        let marks = &self.tables.group(block, group).marked;
        if self.is_alone {
            marks.store(marks.load(Relaxed) | bits, Relaxed);
        } else {
            // Two markers seldom take the same cell at once. Then both scan it and count it.
            marks.fetch_or(bits, SeqCst);
        }
        self.marked[block.kind as usize] += count * block.cell_size;
        if self.pool.weak.has_waiters.load(SeqCst) {
            let weak = self.pool.weak;
            weak.wake(block, group, &mut |value| self.push(Job::words(value)));
        }
    }

    /// Marks the cell that `word` points into, and scans it with all that it reaches in its slab.
    #[inline(always)]
    fn visit(&mut self, word: usize) {
        self.effort += JOB_EFFORT;
        let Some(slab) = self.tables.slab_at(word) else {
            return self.visit_outside_slabs(word);
        };
        let cell = Cell::at(slab, word);
        let group = self.tables.group(slab, cell.group());
        let allocated = group.allocated.load(SeqCst);
        let unmarked = allocated & !group.marked.load(SeqCst);
        if unmarked & cell.bit() == 0 {
            if allocated & cell.bit() == 0 {
                self.tables.false_pointers.note(word);
            }
        } else if slab.kind.is_atomic() {
            self.mark(slab, cell.group(), cell.bit(), 1);
        } else if slab.kind.is_scanned() && slab.cell_size < PAGE {
            slab::trace(self, cell);
        } else {
            self.visit_alone(cell);
        }
    }

    #[inline(never)]
    fn visit_outside_slabs(&mut self, word: usize) {
        if !self.settled.contains(&word) {
            match self.heap.cell_at(word) {
                None => self.tables.false_pointers.note(word),
                Some(cell) => {
                    self.settled = cell.span();
                    self.visit_alone(cell);
                }
            }
        }
    }

    /// Marks one cell, of any kind, and leaves its contents for later.
    #[inline(never)]
    fn visit_alone(&mut self, cell: Cell) {
        if !self.tables.is_marked(cell) {
            self.mark(cell.block, cell.group(), cell.bit(), 1);
            match cell.block.kind {
                Kind::Weak => self.trace_ephemeron(cell),
                kind if kind.is_scanned() => self.push(Job::words(cell.span())),
                _ => {}
            }
        }
    }

    fn scan_chunk(&mut self, range: Range<usize>) {
        let chunk = halve(range, CHUNK, |half| self.push(Job::words(half)));
        self.scan(chunk);
    }

    /// Considers each word of a range of the heap.
    #[inline(never)]
    fn scan(&mut self, range: Range<usize>) {
        self.effort += JOB_EFFORT + range.len();
        for_each_word(self.tables, range, |_, word| self.consider(word));
    }

    /// Scans the first few of `pages` again, and leaves the rest as jobs.
    #[inline(never)]
    fn rescan_first(&mut self, pages: Range<usize>) {
        let pages = halve(pages, CHUNK, |half| self.push(Job::pages(half)));
        for page in pages.step_by(PAGE) {
            self.effort += PAGE / 16;
            self.heap
                .blocks_in(page..page + PAGE)
                .for_each(|(block, part)| self.rescan(block, part));
            self.pool.claims.check_page(self.heap, page);
        }
    }

    /// Considers each word of a range of the heap, most of which have been followed before.
    pub fn scan_again(&mut self, range: Range<usize>) {
        self.effort += range.len();
        for_each_word(self.tables, range, |_, word| self.reconsider(word));
    }

    fn rescan(&mut self, block: Block, part: Range<usize>) {
        let (tables, numbers) = (self.tables, block.cells_touching(&part));
        if block.kind == Kind::Weak {
            let marked = tables.cells(block, numbers, |group, _| {
                group.marked.load(Acquire) & group.allocated.load(Acquire)
            });
            return marked.for_each(|cell| self.trace_ephemeron(cell));
        }
        if !block.kind.is_scanned() {
            return;
        }
        // Neighbours are scanned as one range.
        let (mut rest, marks) = (numbers.clone(), |group| {
            let group = tables.group(block, group);
            group.marked.load(Acquire) & group.allocated.load(Acquire)
        });
        while let Some(marked) = bits::first_stretch(rest.clone(), marks, GROUP_CELLS) {
            self.scan_again(overlap(
                &(block.cell(marked.start).start..block.cell(marked.end).start),
                &part,
            ));
            rest.start = marked.end;
        }
        if block.kind == Kind::OwnedScanned && self.pool.claims.are_complete.load(Relaxed) {
            orphans(tables, block, numbers).for_each(|orphan| self.consider(orphan));
        }
    }

    fn trace_ephemeron(&mut self, cell: Cell) {
        let weak = self.pool.weak;
        weak.trace(cell, &mut |value| self.push(Job::words(value)));
    }

    /// Adds a job. It is never lost, even if the stack is full.
    #[inline(always)]
    pub fn push(&mut self, job: Job) {
        if !self.stack.push(job) {
            self.overflow(job);
        }
    }

    /// Turns a job into pages to be scanned again, which takes no room.
    #[cold]
    pub fn overflow(&mut self, job: Job) {
        match job.task() {
            Task::Words(range) | Task::Pages(range) => self.pool.overflow(range),
            Task::Visit(word) => match self.heap.cell_at(word) {
                None => self.tables.false_pointers.note(word),
                Some(cell) if self.tables.is_marked(cell) => {}
                Some(cell) => {
                    self.mark(cell.block, cell.group(), cell.bit(), 1);
                    self.pool.overflow(cell.span());
                }
            },
        }
    }
}
