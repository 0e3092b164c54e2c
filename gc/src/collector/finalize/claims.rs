//! Orphans: owned cells that neither the roots nor a dying object reaches.
//!
//! Something unseen must hold such a cell (C code, the kernel, a thread that is starting), so it is
//! a root. To tell them from the rest, each unmarked object with a destructor first *claims* the
//! owned cells that it reaches.
//!
//! Counted cells that the roots do not reach make claims in the same way, and the handles to them are
//! tallied on the way: see `counted/`.
//!
//! That reads all that the dying own, so it also finds their *outgoing pointers*: the words that point to
//! something that would otherwise be swept before the destructors run. Only pages with an outgoing pointer
//! are read a second time.
//!
//! A claimant may yet turn out to be alive, through an orphan. If the program is running, it could
//! then hand a claimed cell to unseen memory. So the claims that start on each page are summed, and
//! the sum of each written page is checked; if one differs, the claims are made again. The sums also cover
//! the counts and the handles that were tallied.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

use crate::counts::CountedHeader;
use crate::heap::bits::Bitmap;
use crate::heap::read::{for_each_word, words_in};
use crate::heap::{Block, Cell, Heap, Kind, Scope, Tables};
use crate::local::Caches;
use crate::locks::FairMutex;
use crate::platform::memory::{PAGE, Reservation, overlap};
use crate::platform::reservation::Opening;

/// The state of the claims, besides the *claimed* bits.
pub struct Claims {
    /// Whether they are complete, so that an unclaimed cell is an orphan.
    pub are_complete: AtomicBool,
    /// Whether an unreached object made none, because no thread is going to drop it.
    pub has_passed_over: AtomicBool,
    /// Whether the sums are kept.
    pub(super) are_summed: AtomicBool,
    sums: &'static [AtomicU32],
    /// The pages on which a claimed cell may have an outgoing pointer.
    outgoing: Bitmap<PAGE>,
    /// Room for the claimed cells that have yet to be read.
    pub(super) pending: FairMutex<(&'static mut [[usize; 2]], Opening)>,
}

impl Claims {
    /// None, in a heap with these addresses.
    pub fn new(reservation: &mut Reservation, heap: &Range<usize>) -> Self {
        Self {
            are_complete: AtomicBool::new(false),
            has_passed_over: AtomicBool::new(false),
            are_summed: AtomicBool::new(false),
            sums: reservation.growing_table(heap.len() / PAGE),
            outgoing: Bitmap::new(reservation, heap),
            pending: FairMutex::new(reservation.closed_table(heap.len() / 1024)),
        }
    }

    fn sum(&self, tables: &Tables, address: usize) -> &AtomicU32 {
        &self.sums[(address - tables.reserved().start) / PAGE]
    }

    /// Records the claim that the word at `slot` makes.
    #[cold]
    #[inline(never)]
    pub fn add_to_sum(&self, tables: &Tables, slot: usize, word: usize) {
        let sum = self.sum(tables, slot);
        let new = sum.load(Relaxed).wrapping_add(fingerprint(slot, word));
        sum.store(new, Relaxed);
    }

    /// Has the claimed cells on the page of `slot` read again.
    #[cold]
    #[inline(never)]
    pub fn note_outgoing(&self, slot: usize) {
        self.outgoing.insert(slot..slot + 1);
    }

    /// Whether the word at `slot` is going to be read again, if it is in a claimed cell.
    pub fn has_outgoing(&self, slot: usize) -> bool {
        self.outgoing.contains(slot)
    }

    /// The parts of claimed cells that have outgoing pointers among their words. If there are any, it marks
    /// the claimed owned cells, so that following those words does not read them once more.
    pub fn outgoing(&self, heap: &Heap, scope: Scope) -> impl Iterator<Item = Range<usize>> {
        let mut pages = self.outgoing.members(heap.tables.grown()).peekable();
        if pages.peek().is_some() {
            for block in heap.blocks_within(scope, &Kind::OWNED_SCANNED) {
                for (group, notes) in heap.tables.all_notes(block).iter().enumerate() {
                    heap.tables
                        .reprieve(block, group, notes.claimed.load(Relaxed));
                }
            }
        }
        let parts = pages.flat_map(move |page| claimed_parts(heap, page));
        parts.map(|(_, part)| part)
    }

    /// Stops treating unclaimed cells as orphans.
    pub fn suspend(&self) {
        self.are_complete.store(false, SeqCst);
        self.are_summed.store(false, SeqCst);
    }

    /// Takes back all the claims of this collection.
    pub fn withdraw(&self, heap: &Heap, caches: &Caches) {
        self.suspend();
        (caches.queues()).for_each(|queue| queue.dying_bytes.store(0, Relaxed));
        let blocks = heap.blocks_among(&Kind::IN_CLAIMS);
        for notes in blocks.flat_map(|block| heap.tables.all_notes(block)) {
            if notes.claimed.load(Relaxed) != 0 {
                notes.claimed.store(0, Relaxed);
            }
        }
    }

    /// Forgets what earlier claims have noted. [`Self::make`] begins with this.
    pub(super) fn begin(&self, tables: &Tables, summed: bool) {
        let grown = tables.grown();
        if summed {
            let sums = self.sums[..grown.len() / PAGE].iter();
            sums.filter(|sum| sum.load(Relaxed) != 0)
                .for_each(|sum| sum.store(0, Relaxed));
        }
        self.outgoing.remove(grown);
        self.has_passed_over.store(false, Relaxed);
        tables.claims_broken.store(false, SeqCst);
    }

    /// Checks that the claims that start on a written page are still as they were made.
    #[inline]
    pub fn check_page(&self, heap: &Heap, page: usize) {
        if !self.are_summed.load(Relaxed) {
            return;
        }
        let mut sum = 0u32;
        for (cell, mut part) in claimed_parts(heap, page) {
            // What was written may be a new outgoing pointer.
            self.note_outgoing(page);
            if is_handle(part.start, cell) {
                // SAFETY: it is the start of a counted cell.
                let count = unsafe { CountedHeader::of(part.start) }.handles_to_find();
                sum = sum.wrapping_add(fingerprint(part.start, count.unwrap_or(0) as usize));
                part.start += size_of::<CountedHeader>();
            }
            for_each_target(heap, part, |slot, word, target| {
                if target.block.kind == Kind::OwnedScanned && heap.tables.is_claimed(target)
                    || is_handle(word, target)
                {
                    sum = sum.wrapping_add(fingerprint(slot, word));
                }
            });
        }
        if sum != self.sum(heap.tables, page).load(Relaxed) {
            heap.tables.claims_broken.store(true, SeqCst);
        }
    }
}

/// Whether `word`, which points into `target`, could be an `Rc` or an `Arc`.
#[inline(always)]
pub fn is_handle(word: usize, target: Cell) -> bool {
    target.block.kind == Kind::Counted && word == target.span().start
}

/// The claimants and claimed cells on a page, each with the part that lies there.
fn claimed_parts(heap: &Heap, page: usize) -> impl Iterator<Item = (Cell, Range<usize>)> {
    let blocks = heap.blocks_in(page..page + PAGE);
    let blocks =
        blocks.filter(|(block, _)| block.kind == Kind::Droppable || block.kind.is_owned_scanned());
    blocks.flat_map(|(block, part)| {
        let numbers = block.cells_touching(&part);
        let cells = heap
            .tables
            .cells(block, numbers, |_, notes| notes.claimed.load(Relaxed));
        cells.map(move |cell| (cell, overlap(&cell.span(), &part)))
    })
}

/// Visits the words of a range of the heap that point into blocks: each one's address, its value and the cell.
#[inline(always)]
pub fn for_each_target(
    heap: &Heap,
    range: Range<usize>,
    mut visit: impl FnMut(usize, usize, Cell),
) {
    for_each_word(heap, range, |slot, word| {
        if let Some(block) = heap.block_at(word) {
            visit(slot, word, Cell::at(block, word));
        }
    });
}

fn fingerprint(slot: usize, word: usize) -> u32 {
    const ODD: usize = 0x9e37_79b9_7f4a_7c15;
    ((slot.wrapping_mul(ODD).rotate_left(29) ^ word).wrapping_mul(ODD) >> 32) as u32 | 1
}

/// The addresses of the orphans among these cells of a scanned owned block.
pub fn orphans(
    tables: &Tables,
    block: Block,
    numbers: Range<usize>,
) -> impl Iterator<Item = usize> {
    let orphans = tables.cells(block, numbers, |group, notes| {
        group.unmarked() & !notes.accounted_for()
    });
    // Free cells that threads hold ready are empty, and must not become old.
    let is_empty = move |cell: &Cell| {
        // SAFETY: the heap is always mapped, and a cell that is shorter than a page cannot be protected.
        block.cell_size < PAGE && unsafe { words_in(cell.span()) }.all(|word| word == 0)
    };
    orphans
        .filter(move |cell| !is_empty(cell))
        .map(|cell| cell.span().start)
}
