//! Orphans: owned cells that neither the roots nor a dying object reaches.
//!
//! Something unseen must hold such a cell (C code, the kernel, a thread that is starting), so it is
//! a root. To tell them from the rest, each unmarked object with a destructor first *claims* the
//! owned cells that it reaches.
//!
//! That reads all that the dying own, so it also finds their *loose ends*: the words that point to
//! something that would otherwise be swept before the destructors run. Only pages with a loose end
//! are read a second time.
//!
//! A claimant may yet turn out to be alive, through an orphan. If the program is running, it could
//! then hand a claimed cell to unseen memory. So the claims that start on each page are summed, and
//! the sum of each written page is checked; if one differs, the claims are staked again.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::job::Stack;
use super::marker::Marker;
use super::staker;
use crate::heap::bits::Bitmap;
use crate::heap::read::for_each_word;
use crate::heap::{Block, Cell, Heap, Kind, Tables};
use crate::os::memory::{PAGE, Reservation, overlap};
use crate::runtime::Runtime;

/// The state of the claims, besides the *claimed* bits.
pub struct Claims {
    /// Whether they are complete, so that an unclaimed cell is an orphan.
    pub(super) are_staked: AtomicBool,
    /// Whether the sums are kept.
    are_summed: AtomicBool,
    sums: &'static [AtomicU32],
    /// The pages on which a claimed cell may have a loose end.
    loose: Bitmap,
}

impl Claims {
    /// None, in a heap of this size.
    pub fn new(reservation: &mut Reservation, heap_bytes: usize) -> Self {
        Self {
            are_staked: AtomicBool::new(false),
            are_summed: AtomicBool::new(false),
            sums: reservation.table(heap_bytes / PAGE),
            loose: Bitmap::new(reservation, heap_bytes / PAGE),
        }
    }

    fn sum(&self, tables: &Tables, address: usize) -> &AtomicU32 {
        &self.sums[page_number(tables, address)]
    }

    /// Records the claim that the word at `slot` makes.
    #[cold]
    #[inline(never)]
    pub(super) fn add_to_sum(&self, tables: &Tables, slot: usize, word: usize) {
        let sum = self.sum(tables, slot);
        sum.store(
            sum.load(Relaxed).wrapping_add(fingerprint(slot, word)),
            Relaxed,
        );
    }

    /// Has the claimed cells on the page of `slot` read again.
    #[cold]
    #[inline(never)]
    pub(super) fn note_loose_end(&self, tables: &Tables, slot: usize) {
        let page = page_number(tables, slot);
        self.loose.insert(page..page + 1);
    }

    /// Whether the word at `slot` is going to be read again, if it is in a claimed cell.
    pub(super) fn is_loose(&self, tables: &Tables, slot: usize) -> bool {
        self.loose.contains(page_number(tables, slot))
    }

    /// The parts of claimed cells that have loose ends among their words. If there are any, it marks
    /// the claimed owned cells, so that following those words does not read them once more.
    pub(super) fn loose_ends(&self, heap: &Heap) -> impl Iterator<Item = Range<usize>> {
        let grown = heap.tables.grown();
        let mut pages = self.loose.members(0..grown.len() / PAGE).peekable();
        if pages.peek().is_some() {
            heap.blocks_of(Kind::OwnedScanned)
                .for_each(|block| heap.tables.blacken_claimed(block));
        }
        pages.flat_map(move |page| claimed_parts(heap, grown.start + page * PAGE))
    }

    /// Stops treating unclaimed cells as orphans.
    pub(super) fn suspend(&self) {
        self.are_staked.store(false, SeqCst);
        self.are_summed.store(false, SeqCst);
    }

    /// Takes back all the claims of this collection.
    pub(super) fn withdraw(&self, heap: &Heap) {
        self.suspend();
        for block in heap
            .blocks_of(Kind::Droppable)
            .chain(heap.blocks_of(Kind::OwnedScanned))
        {
            let claimed = heap
                .tables
                .all_notes(block)
                .iter()
                .filter(|notes| notes.claimed.load(Relaxed) != 0);
            claimed.for_each(|notes| notes.claimed.store(0, Relaxed));
        }
    }

    /// Lets each dying object claim what it reaches, and returns how many bytes that read. If
    /// `summed`, the program may be running.
    pub(super) fn stake(&self, runtime: &Runtime, stack: &mut Stack, summed: bool) -> usize {
        let tables = runtime.heap.tables;
        let pages = 0..tables.grown().len() / PAGE;
        if summed {
            let sums = self.sums[pages.clone()].iter();
            sums.filter(|sum| sum.load(Relaxed) != 0)
                .for_each(|sum| sum.store(0, Relaxed));
        }
        self.loose.remove(pages);
        tables.claims_broken.store(false, SeqCst);
        let bytes = staker::stake_all(runtime, stack, summed);
        self.are_summed.store(summed, SeqCst);
        self.are_staked.store(true, SeqCst);
        bytes
    }

    /// Checks that the claims that start on a written page are still as they were staked.
    #[inline]
    pub(super) fn check_page(&self, heap: &Heap, page: usize) {
        if !self.are_summed.load(Relaxed) {
            return;
        }
        let mut sum = 0u32;
        for part in claimed_parts(heap, page) {
            // What was written may be a new loose end.
            self.note_loose_end(heap.tables, page);
            for_each_target(heap, part, |slot, word, target| {
                if target.block.kind == Kind::OwnedScanned && heap.tables.is_claimed(target) {
                    sum = sum.wrapping_add(fingerprint(slot, word));
                }
            });
        }
        if sum != self.sum(heap.tables, page).load(Relaxed) {
            heap.tables.claims_broken.store(true, SeqCst);
        }
    }
}

fn page_number(tables: &Tables, address: usize) -> usize {
    (address - tables.reserved().start) / PAGE
}

/// The parts of claimants and claimed cells that lie on a page.
fn claimed_parts(heap: &Heap, page: usize) -> impl Iterator<Item = Range<usize>> {
    let blocks = heap.blocks_in(page..page + PAGE);
    let blocks =
        blocks.filter(|(block, _)| matches!(block.kind, Kind::Droppable | Kind::OwnedScanned));
    blocks.flat_map(|(block, part)| {
        let numbers = block.cells_touching(&part);
        let cells = heap
            .tables
            .cells(block, numbers, |_, notes| notes.claimed.load(Relaxed));
        cells.map(move |cell| overlap(&cell.span(), &part))
    })
}

/// Visits the words of a range of the heap that point into blocks: each one's address, its value and the cell.
#[inline(always)]
pub(super) fn for_each_target(
    heap: &Heap,
    range: Range<usize>,
    mut visit: impl FnMut(usize, usize, Cell),
) {
    for_each_word(heap.tables, range, |slot, word| {
        if let Some(block) = heap.block_at(word) {
            visit(slot, word, Cell::at(block, word));
        }
    });
}

fn fingerprint(slot: usize, word: usize) -> u32 {
    const ODD: usize = 0x9e37_79b9_7f4a_7c15;
    ((slot.wrapping_mul(ODD).rotate_left(29) ^ word).wrapping_mul(ODD) >> 32) as u32 | 1
}

impl Marker<'_> {
    /// Takes the orphans among these cells of a scanned owned block for roots.
    pub(super) fn adopt_orphans(&mut self, block: Block, numbers: Range<usize>) {
        let orphans = self.tables.cells(block, numbers, |group, notes| {
            group.unmarked() & !notes.accounted_for()
        });
        orphans.for_each(|cell| self.consider(cell.span().start));
    }
}
