//! Runs: stretches of free cells that a thread hands out by bumping a pointer.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize, compiler_fence};

use crate::heap::{Block, Class, GRANULE, GROUP_CELLS, Heap, Kind, Stage, bits};
use crate::locks::{self, Critical};
use crate::platform::{arch, memory};
use crate::stall;

/// A run is cleared in one go, and this much is still in the nearest cache when it is used.
pub const MAX_RUN: usize = 8 << 10;
/// How much of the next run is fetched when one is taken.
const FETCHED: usize = 1 << 10;

/// Free cells of one slab: a stretch that lie side by side, and the gaps between the survivors that
/// follow it in its group. Their *allocated* bits are set in advance, and the collector marks those that
/// are left so that sweeping spares them.
///
/// ```text
///            cursor    end
///               v       v
/// | x | x | used|       | x |   |   | x | x |   |   x: a survivor
/// ^ group                   `-gaps--'       `---'
/// ```
#[repr(C)]
pub struct Run {
    cursor: AtomicUsize,
    /// As far as the fast path may go: `end`, or 0 to send it to the slow path.
    limit: AtomicUsize,
    end: AtomicUsize,
    /// The epoch in which the rest of the slab is this thread's to use.
    epoch: AtomicUsize,
    /// A bit for each cell of the group that is reserved, but not yet in the stretch.
    gaps: AtomicU64,
    /// The address of the group's first cell.
    group: AtomicUsize,
    cell_size: AtomicUsize,
}

impl Run {
    /// The fast path.
    #[inline(always)]
    pub fn take(&self, size: usize) -> Option<usize> {
        self.take_below(self.limit.load(Relaxed), size)
            .or_else(|| self.take_from_next_gap(size).map(NonZeroUsize::get))
    }

    #[inline(always)]
    fn take_below(&self, limit: usize, size: usize) -> Option<usize> {
        let cell = self.cursor.load(Relaxed);
        if cell + size <= limit {
            self.cursor.store(cell + size, Relaxed);
            // What is left of a run is marked but not traced, so the cell must have left the run
            // before a pointer is stored in it. Only a stop looks, so the processor needs no fence.
            compiler_fence(SeqCst);
            return Some(cell);
        }
        None
    }

    /// Makes the next gap the stretch, and takes its first cell, unless the run is starved. Among
    /// survivors this comes every few cells, so it touches no table.
    #[cold]
    #[inline(never)]
    fn take_from_next_gap(&self, size: usize) -> Option<NonZeroUsize> {
        if self.limit.load(Relaxed) == 0 || !self.enter_next_gap() {
            return None;
        }
        let end = self.end.load(Relaxed);
        self.limit.store(end, Relaxed);
        NonZeroUsize::new(self.take_below(end, size)?)
    }

    /// The stretch must be used up. Returns whether there was a gap.
    #[inline(always)]
    fn enter_next_gap(&self) -> bool {
        let gaps = self.gaps.load(Relaxed);
        let Some(gap) = bits::stretches(gaps).next() else {
            return false;
        };
        // A stop may come at any point, so the cells join the stretch before they leave the gaps.
        self.set(self.addresses(self.group.load(Relaxed), gap));
        let without_lowest_stretch = gaps & gaps.wrapping_add(gaps & gaps.wrapping_neg());
        self.gaps.store(without_lowest_stretch, Release);
        compiler_fence(SeqCst);
        true
    }

    #[inline(always)]
    fn addresses(&self, group: usize, numbers: Range<usize>) -> Range<usize> {
        let size = self.cell_size.load(Relaxed);
        group + numbers.start * size..group + numbers.end * size
    }

    /// Takes all that the fast path could, if that begins at `start`, and returns where it ends.
    #[inline]
    pub fn take_rest(&self, start: usize) -> usize {
        let limit = self.limit.load(Relaxed);
        if self.cursor.load(Relaxed) != start || limit < start {
            return start;
        }
        self.cursor.store(limit, Relaxed);
        limit
    }

    /// Takes a cell even if the run is starved. If `reopen`, the fast path works again.
    pub fn take_slowly(&self, size: usize, reopen: bool) -> Option<usize> {
        if self.cursor.load(Relaxed) == self.end.load(Relaxed) {
            self.enter_next_gap();
        }
        let end = self.end.load(Relaxed);
        self.limit.store(if reopen { end } else { 0 }, Relaxed);
        self.take_below(end, size)
    }

    /// Makes the fast path fail. Any thread may call it.
    pub fn starve(&self) {
        self.limit.store(0, Relaxed);
    }

    /// The stretches of cells that have not been handed out. None is empty, and no two overlap.
    pub fn remainder(&self) -> impl Iterator<Item = Range<usize>> + use<'_> {
        // As with the stretch, the gaps count only if the group is the same before and after.
        let (group, gaps) = (self.group.load(Acquire), self.gaps.load(Acquire));
        let is_same = group == self.group.load(Acquire);
        let gaps = if is_same { gaps } else { 0 };
        let stretch = self.rest_of_stretch();
        let end = stretch.end;
        let gaps = bits::stretches(gaps).map(move |gap| self.addresses(group, gap));
        let stretch = Some(stretch).filter(|stretch| !stretch.is_empty());
        (stretch.into_iter()).chain(gaps.filter(move |gap| gap.start >= end))
    }

    /// Whether `address` is in a cell that has not been handed out.
    pub fn holds(&self, address: usize) -> bool {
        self.remainder().any(|cells| cells.contains(&address))
    }

    /// The address that lies `offset` bytes into those cells, or 0 if they are fewer.
    pub fn address_at(&self, offset: usize) -> usize {
        self.remainder().flatten().nth(offset).unwrap_or(0)
    }

    /// Whether it has cells left in `block`.
    pub fn is_in(&self, block: Block) -> bool {
        (self.remainder().next()).is_some_and(|cells| block.span().contains(&cells.start))
    }

    fn rest_of_stretch(&self) -> Range<usize> {
        // Read while the owner refills, the two could belong to different runs. `set` stores with
        // `Release`, so whoever sees the new cursor sees that the old end has gone.
        let (end, cursor) = (self.end.load(Acquire), self.cursor.load(Acquire));
        if end == self.end.load(Acquire) && end.wrapping_sub(cursor) <= MAX_RUN {
            cursor..end
        } else {
            0..0
        }
    }

    /// Leaves the thread what is left of the run, but not the rest of its slab. It must be stopped.
    pub fn give_up_slab(&self) {
        self.epoch.store(0, Relaxed);
    }

    pub fn forget(&self) {
        self.gaps.store(0, Release);
        self.set(0..0);
        self.give_up_slab();
    }

    #[inline(always)]
    fn set(&self, cells: Range<usize>) {
        self.starve();
        self.end.store(0, Release);
        self.cursor.store(cells.start, Release);
        self.end.store(cells.end, Release);
    }

    /// Moves on to the next free cells, in this slab or another, and returns their size: at most
    /// `longest` bytes, or one cell.
    /// Returns `None` rather than take the heap past `limit`. `entering` is told where each other slab starts.
    pub fn refill(
        &self,
        heap: &Heap,
        kind: Kind,
        class: Class,
        longest: usize,
        limit: usize,
        entering: impl Fn(usize),
    ) -> Option<usize> {
        heap.make_up_for_growth();
        // The stage cannot turn black in here, since that needs every thread to stop.
        let _section = Critical::enter();
        loop {
            // Once it is black, the collection may end at any moment, but only under the lock.
            let lock = (heap.tables.era().stage != Stage::White).then(|| stall::lock(&heap.space));
            let (era, end) = (heap.tables.era(), self.end.load(Relaxed));
            if era.epoch == self.epoch.load(Relaxed) {
                let slab = Block::slab(end & !(GRANULE - 1), kind, class);
                if let Some(cells) = FreeCells::find(heap, slab, end, longest) {
                    cells.reserve(heap, slab, era.stage);
                    self.set(slab.span_of(cells.stretch.clone()));
                    self.cell_size.store(slab.cell_size, Release);
                    self.group
                        .store(slab.group_span(cells.group()).start, Release);
                    self.gaps.store(cells.gaps, Release);
                    return Some(cells.count() * slab.cell_size);
                }
            }
            let mut space = lock.unwrap_or_else(|| stall::lock(&heap.space));
            let slab = space.slab_with_room(kind, class, limit)?;
            self.set(slab.start..slab.start);
            self.epoch.store(heap.tables.era().epoch, Relaxed);
            drop(space);
            entering(slab.start);
        }
    }
}

/// The numbers of the cells for one run.
struct FreeCells {
    stretch: Range<usize>,
    /// Further cells of the group in which the stretch ends.
    gaps: u64,
}

impl FreeCells {
    /// The first in `slab` at or after the address `from`, within `longest` bytes or one cell.
    fn find(heap: &Heap, slab: Block, from: usize, longest: usize) -> Option<Self> {
        let groups = heap.tables.groups(slab);
        let free = |group: usize| !groups[group].allocated.load(Relaxed);
        let most = slab.cells_in(longest).max(1);
        let stretch = bits::first_stretch(slab.index_of(from)..slab.cells(), free, most)?;
        let mut cells = Self { stretch, gaps: 0 };
        let group_end = (cells.group() + 1) * GROUP_CELLS;
        let end = group_end.min(cells.stretch.start + most).min(slab.cells());
        if let Some((group, later)) = bits::masks(cells.stretch.end..end).next() {
            cells.gaps = free(group) & later;
        }
        // The processor does not guess the next run when cells are skipped.
        if let Some(next) = bits::first_stretch(end..slab.cells(), free, 1) {
            let start = slab.cell(next.start).start;
            arch::prefetch_range(start..slab.span().end.min(start + FETCHED));
        }
        Some(cells)
    }

    fn group(&self) -> usize {
        (self.stretch.end - 1) / GROUP_CELLS
    }

    fn count(&self) -> usize {
        self.stretch.len() + self.gaps.count_ones() as usize
    }

    /// Clears the cells, and enters them in the tables as allocated.
    fn reserve(&self, heap: &Heap, slab: Block, stage: Stage) {
        let first = self.group() * GROUP_CELLS;
        let gaps = bits::stretches(self.gaps).map(|gap| first + gap.start..first + gap.end);
        // First of all, since a marker may read a cell as soon as one of its bits is set. The *allocated* bits
        // come last, with `Release`, and a marker loads them first, with `Acquire`.
        if slab.kind != Kind::Atomic || stage != Stage::White {
            for numbers in std::iter::once(self.stretch.clone()).chain(gaps) {
                if slab.kind != Kind::Atomic {
                    // SAFETY: the cells are free, in a slab that is this thread's.
                    unsafe { memory::zero(slab.span_of(numbers.clone())) };
                }
                if stage != Stage::White {
                    heap.tables.blacken(slab, numbers);
                }
            }
        }
        let groups = heap.tables.groups(slab);
        for (group, mask) in bits::masks(self.stretch.clone()) {
            let gaps = if group == self.group() { self.gaps } else { 0 };
            let allocated = &groups[group].allocated;
            allocated.store(allocated.load(Relaxed) | mask | gaps, Release);
        }
        locks::before_handing_out();
    }
}
