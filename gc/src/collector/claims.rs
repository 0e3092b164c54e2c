//! Orphans: owned cells that neither the roots nor a dying object reaches.
//!
//! Something unseen must hold such a cell (C code, the kernel, a thread that is starting), so it is
//! a root. To tell them from the rest, each unmarked object with a destructor first *claims* the
//! owned cells that it reaches.
//!
//! A claimant may yet turn out to be alive, through an orphan. If the program is running, it could
//! then hand a claimed cell to unseen memory. So the claims that start on each page are summed, and
//! the sum of each written page is checked; if one differs, the claims are staked again.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::dying;
use super::job::{Job, Stack, Task};
use super::marker::{Marker, words_in};
use crate::heap::{Block, Cell, Heap, Kind};
use crate::os::arch::WORD;
use crate::os::memory::{PAGE, Reservation, overlap};

/// The state of the claims, besides the *claimed* bits.
pub struct Claims {
    /// Whether they are complete, so that an unclaimed cell is an orphan.
    pub(super) are_staked: AtomicBool,
    /// Whether the sums are kept.
    are_summed: AtomicBool,
    sums: &'static [AtomicU32],
}

impl Claims {
    /// None, in a heap of this size.
    pub fn new(reservation: &mut Reservation, heap_bytes: usize) -> Self {
        Self {
            are_staked: AtomicBool::new(false),
            are_summed: AtomicBool::new(false),
            sums: reservation.table(heap_bytes / PAGE),
        }
    }

    fn sum(&self, heap: &Heap, address: usize) -> &AtomicU32 {
        &self.sums[(address - heap.tables.reserved().start) / PAGE]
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

    /// Lets each dying object claim what it reaches. If `summed`, the program may be running.
    pub(super) fn stake(&self, heap: &Heap, stack: &mut Stack, summed: bool) {
        if summed {
            let sums = &self.sums[..heap.tables.grown().len() / PAGE];
            sums.iter()
                .filter(|sum| sum.load(Relaxed) != 0)
                .for_each(|sum| sum.store(0, Relaxed));
        }
        heap.tables.claims_broken.store(false, SeqCst);
        dying::for_each(heap, |claimant, _| {
            if summed {
                claim(heap, claimant);
            }
            let mut next = Some(claimant.span());
            while let Some(range) = next {
                self.claim_from(heap, range, stack, summed);
                next = stack.pop().map(|job| match job.task() {
                    Task::Words(range) => range,
                    _ => unreachable!("only words are pushed"),
                });
            }
        });
        self.are_summed.store(summed, SeqCst);
        self.are_staked.store(true, SeqCst);
    }

    #[inline]
    fn claim_from(&self, heap: &Heap, mut range: Range<usize>, stack: &mut Stack, summed: bool) {
        if range.len() > PAGE && stack.push(Job::words(range.start + PAGE..range.end)) {
            range.end = range.start + PAGE;
        }
        for (slot, word, target) in owned_targets(heap, range) {
            let is_new = || heap.tables.is_allocated(target) && !heap.tables.is_marked(target);
            // With no room on the stack, the cell is left an orphan, which only keeps more alive.
            let is_claimed = heap.tables.is_claimed(target)
                || is_new() && stack.push(Job::words(target.span())) && claim(heap, target);
            if is_claimed && summed {
                let sum = self.sum(heap, slot);
                sum.store(
                    sum.load(Relaxed).wrapping_add(fingerprint(slot, word)),
                    Relaxed,
                );
            }
        }
    }

    /// Checks that the claims that start on a written page are still as they were staked.
    #[inline]
    pub(super) fn check_page(&self, heap: &Heap, page: usize) {
        if !self.are_summed.load(Relaxed) {
            return;
        }
        let mut sum = 0u32;
        let blocks = heap.blocks_in(page..page + PAGE);
        for (block, part) in
            blocks.filter(|(block, _)| matches!(block.kind, Kind::Droppable | Kind::OwnedScanned))
        {
            for source in heap
                .tables
                .cells(block, block.cells_touching(&part), |_, notes| {
                    notes.claimed.load(Relaxed)
                })
            {
                let claims = owned_targets(heap, overlap(&source.span(), &part))
                    .filter(|&(.., target)| heap.tables.is_claimed(target));
                sum = claims.fold(sum, |sum, (slot, word, _)| {
                    sum.wrapping_add(fingerprint(slot, word))
                });
            }
        }
        if sum != self.sum(heap, page).load(Relaxed) {
            heap.tables.claims_broken.store(true, SeqCst);
        }
    }
}

/// Sets the cell's *claimed* bit, and returns true. Only one thread stakes claims.
#[inline]
fn claim(heap: &Heap, cell: Cell) -> bool {
    let claimed = &heap.tables.notes(cell.block, cell.group()).claimed;
    claimed.store(claimed.load(Relaxed) | cell.bit(), Relaxed);
    true
}

/// The words of a range of the heap that point into scanned owned blocks: each one's address, its
/// value and the cell.
#[inline]
fn owned_targets(heap: &Heap, range: Range<usize>) -> impl Iterator<Item = (usize, usize, Cell)> {
    // SAFETY: the heap is always mapped.
    (range.start..)
        .step_by(WORD)
        .zip(unsafe { words_in(range) })
        .filter_map(|(slot, word)| {
            let block = heap
                .block_at(word)
                .filter(|block| block.kind == Kind::OwnedScanned)?;
            Some((slot, word, Cell::at(block, word)))
        })
}

fn fingerprint(slot: usize, word: usize) -> u32 {
    const ODD: usize = 0x9e37_79b9_7f4a_7c15;
    ((slot.wrapping_mul(ODD).rotate_left(29) ^ word).wrapping_mul(ODD) >> 32) as u32 | 1
}

impl Marker<'_> {
    /// Takes the orphans among these cells of a scanned owned block for roots.
    pub(super) fn adopt_orphans(&mut self, block: Block, numbers: Range<usize>) {
        let orphans = self.tables.cells(block, numbers, |group, notes| {
            group.unmarked() & !notes.claimed.load(Relaxed)
        });
        orphans.for_each(|cell| self.consider(cell.span().start));
    }
}
