//! The inner loop of staking claims: the one pass that reads the dying and all that they own.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::claims::Claims;
use super::dying::{self, Doomed};
use super::job::{Job, Stack, Task};
use crate::heap::read::for_each_word;
use crate::heap::{Block, Cell, Kind, Tables};
use crate::mutator::Header;
use crate::os::arch::prefetch;
use crate::os::memory::PAGE;
use crate::runtime::Runtime;

/// Stakes the claims of all the doomed, and returns how many bytes that read.
pub(super) fn stake_all(runtime: &Runtime, stack: &mut Stack, summed: bool) -> usize {
    let mut staker = Staker {
        runtime,
        claims: &runtime.claims,
        tables: runtime.heap.tables,
        stack: std::mem::take(stack),
        summed,
        bytes: 0,
    };
    Doomed::for_each(&runtime.heap, |doomed| staker.stake_group(doomed));
    *stack = staker.stack;
    staker.bytes
}

/// The one thread that stakes claims.
struct Staker<'a> {
    runtime: &'a Runtime,
    claims: &'a Claims,
    tables: &'a Tables,
    /// Claimed cells that have yet to be read.
    stack: Stack,
    summed: bool,
    bytes: usize,
}

impl Staker<'_> {
    #[inline(never)]
    fn stake_group(&mut self, doomed: Doomed) {
        let mut claimants = 0;
        for (bit, start) in doomed.starts() {
            // SAFETY: it is a droppable cell, and sweeping has not begun.
            if unsafe { dying::list_for(self.runtime, start) }.is_some() {
                claimants |= bit;
                self.read(start + size_of::<Header>()..start + doomed.block.cell_size);
            }
        }
        let notes = self.tables.notes(doomed.block, doomed.group);
        notes.claimed.store(claimants, Relaxed);
        while let Some(job) = self.stack.pop() {
            let Task::Words(range) = job.task() else {
                unreachable!("only words are pushed")
            };
            self.read(range);
        }
    }

    /// Reads two pages of `range` at most, which keeps the stack short.
    #[inline(always)]
    fn read(&mut self, mut range: Range<usize>) {
        if range.len() > 2 * PAGE {
            let cut = (range.start + 1).next_multiple_of(PAGE);
            if self.stack.push(Job::words(cut..range.end)) {
                range.end = cut;
            }
        }
        self.bytes += range.len();
        let shape_at = self.tables.shape_finder();
        for_each_word(self.tables, range, |slot, word| {
            match shape_at(word).map(|shape| shape.slab_around(word)) {
                None => {}
                Some(Some(slab)) => self.follow(slot, word, slab),
                Some(None) => self.follow_outside_slabs(slot, word),
            }
        });
    }

    #[cold]
    #[inline(never)]
    fn follow_outside_slabs(&mut self, slot: usize, word: usize) {
        if let Some(block) = self.runtime.heap.block_at(word) {
            self.follow(slot, word, block);
        }
    }

    #[inline(always)]
    fn follow(&mut self, slot: usize, word: usize, block: Block) {
        let (tables, target) = (self.tables, Cell::at(block, word));
        if block.kind == Kind::OwnedScanned {
            if self.claim(target) && self.summed {
                self.claims.add_to_sum(tables, slot, word);
            }
        } else if is_loose_end(tables, target) {
            self.claims.note_loose_end(tables, slot);
        }
    }

    /// Claims an owned cell unless the roots reach it, and returns whether it is claimed.
    #[inline(always)]
    fn claim(&mut self, cell: Cell) -> bool {
        let claimed = &self.tables.notes(cell.block, cell.group()).claimed;
        let before = claimed.load(Relaxed);
        if before & cell.bit() != 0 {
            return true;
        }
        // With no room on the stack, the cell is left an orphan, which only keeps more alive.
        let is_new = self.tables.group(cell.block, cell.group()).unmarked() & cell.bit() != 0
            && self.stack.push(Job::words(cell.span()));
        if is_new {
            claimed.store(before | cell.bit(), Relaxed);
            prefetch(cell.span().start);
        }
        is_new
    }
}

/// Whether a cell that a dying object points to, and cannot claim, would be freed unless it is marked.
#[inline(always)]
pub(super) fn is_loose_end(tables: &Tables, target: Cell) -> bool {
    let is_freed_unmarked = match target.block.kind {
        // An unmarked droppable cell that is not spent is doomed, and all of those will be kept.
        Kind::Droppable | Kind::OwnedAtomic => tables.is_spent(target),
        kind => kind.is_collected(),
    };
    is_freed_unmarked && !tables.is_marked(target)
}
