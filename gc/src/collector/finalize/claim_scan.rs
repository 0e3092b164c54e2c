//! The inner loop of claiming: the one pass that reads the dying and all that they own.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::claims::{Claims, is_handle};
use super::counted::{HandleTally, Suspects};
use super::dying::Unreached;
use crate::counts::CountedHeader;
use crate::heap::read::{for_each_part, for_each_word, words_in};
use crate::heap::{Block, Cell, GRANULE, Heap, Kind, Scope, Tables};
use crate::local::{Caches, Header};
use crate::platform::arch::{WORD, prefetch};
use crate::platform::memory::PAGE;
use crate::platform::reservation::Opening;

impl Claims {
    /// Lets each dying object and each suspect claim what it reaches, and returns how many bytes that read. If
    /// `summed`, the program may be running. `copy` is room for whole pages.
    pub fn make(
        &self,
        heap: &Heap,
        scope: Scope,
        caches: &Caches,
        suspects: Option<&mut Suspects>,
        summed: bool,
        copy: &mut [usize],
    ) -> usize {
        self.begin(heap.tables, summed);
        let (pending, part) = &mut *self.pending.join();
        let mut scan = ClaimScan {
            heap,
            caches,
            claims: self,
            tables: heap.tables,
            pending,
            part,
            len: 0,
            copy,
            tally: suspects.map(Suspects::start_tally),
            summed,
            bytes: 0,
            atomic_bytes: 0,
            last_atomic: 0,
        };
        Unreached::for_each(heap, scope, |unreached| scan.scan_group(unreached));
        if let Some(tally) = scan.tally {
            scan.claim_suspects(tally);
        }
        self.are_summed.store(summed, SeqCst);
        self.are_complete.store(true, SeqCst);
        scan.bytes
    }
}

/// The state of the pass.
struct ClaimScan<'a> {
    heap: &'a Heap,
    caches: &'a Caches,
    claims: &'a Claims,
    tables: &'a Tables,
    /// A stack of the claimed cells that have yet to be read.
    pending: &'a mut [[usize; 2]],
    part: &'a Opening,
    len: usize,
    /// For words that cannot be read where they are.
    copy: &'a mut [usize],
    tally: Option<HandleTally<'a>>,
    summed: bool,
    bytes: usize,
    /// The size of the unmarked cells that the dying own but that need no reading, and the last of those.
    atomic_bytes: usize,
    last_atomic: usize,
}

impl ClaimScan<'_> {
    #[inline(never)]
    fn scan_group(&mut self, unreached: Unreached) {
        let (mut claimants, mut last_queue) = (0, None);
        let size_before = self.bytes + self.atomic_bytes;
        for (bit, start) in unreached.starts() {
            // SAFETY: it is a droppable cell, and sweeping has not begun.
            if let queue @ Some(_) = unsafe { self.caches.queue_for(start) } {
                claimants |= bit;
                last_queue = queue;
                self.read(start + size_of::<Header>()..start + unreached.block.cell_size);
            } else {
                self.claims.has_passed_over.store(true, Relaxed);
            }
        }
        let notes = self.tables.notes(unreached.block, unreached.group);
        notes.claimed.store(claimants, Relaxed);
        self.read_owned();
        // Neighbouring objects nearly always have the same maker.
        if let Some(queue) = last_queue {
            let size = self.bytes + self.atomic_bytes - size_before
                + claimants.count_ones() as usize * size_of::<Header>();
            (queue.dying_bytes).store(queue.dying_bytes.load(Relaxed) + size, Relaxed);
        }
    }

    /// Returns whether there was room.
    #[inline(always)]
    fn push(&mut self, range: Range<usize>) -> bool {
        let pushed = self
            .pending
            .get_mut(self.len)
            .filter(|_| self.part.open_to((self.len + 1) * size_of::<[usize; 2]>()))
            .map(|top| *top = [range.start, range.end]);
        self.len += usize::from(pushed.is_some());
        pushed.is_some()
    }

    #[inline(always)]
    fn read(&mut self, range: Range<usize>) {
        if range.len() >= PAGE {
            return self.read_pages(range);
        }
        self.bytes += range.len();
        let shape_at = self.tables.shape_finder();
        for_each_word(
            self.heap,
            range,
            #[inline(always)]
            |slot, word| match shape_at(word).map(|shape| shape.slab_around(word)) {
                None => {}
                Some(Some(slab)) => self.follow(slot, word, slab),
                Some(None) => self.follow_outside_slabs(slot, word),
            },
        );
    }

    /// Reads a granule of `range`, which keeps the stack short. Its pages may be protected, so that takes a system call.
    #[inline(never)]
    fn read_pages(&mut self, mut range: Range<usize>) {
        let cut = (range.start + GRANULE) & !(PAGE - 1);
        if cut < range.end && self.push(cut..range.end) {
            range.end = cut;
        }
        self.bytes += range.len();
        let (heap, copy) = (self.heap, std::mem::take(&mut self.copy));
        let pointers = heap.tables.reserved();
        for_each_part(heap, range, copy, |start, readable| {
            // SAFETY: that is where the part can be read.
            for (index, word) in unsafe { words_in(readable) }.enumerate() {
                if pointers.contains(&word)
                    && let Some(block) = heap.block_at(word)
                {
                    self.follow(start + index * WORD, word, block);
                }
            }
        });
        self.copy = copy;
    }

    #[cold]
    #[inline(never)]
    fn follow_outside_slabs(&mut self, slot: usize, word: usize) {
        if let Some(block) = self.heap.block_at(word) {
            self.follow(slot, word, block);
        }
    }

    #[inline(always)]
    fn follow(&mut self, slot: usize, word: usize, block: Block) {
        let (tables, target) = (self.tables, Cell::at(block, word));
        if is_handle(word, target) {
            self.tally.inspect(|tally| tally.add_handle(target));
            if self.summed {
                self.claims.add_to_sum(tables, slot, word);
            }
        }
        if block.kind == Kind::OwnedScanned {
            if self.claim(target) && self.summed {
                self.claims.add_to_sum(tables, slot, word);
            }
        } else if is_outgoing(tables, target) {
            self.claims.note_outgoing(slot);
        } else if block.kind == Kind::OwnedAtomic
            // Its owner points to its start; a borrower seldom does.
            && word == target.span().start
            && !tables.is_marked(target)
            && std::mem::replace(&mut self.last_atomic, word) != word
        {
            self.atomic_bytes += block.cell_size;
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
            && self.push(cell.span());
        if is_new {
            if before == 0 {
                self.tables.set_young(cell.block, true);
            }
            claimed.store(before | cell.bit(), Relaxed);
            prefetch(cell.span().start);
        }
        is_new
    }

    /// Claims each suspect that is unmarked and may be garbage, and reads it.
    #[inline(always)]
    fn claim_suspects(&mut self, tally: HandleTally<'_>) {
        let tables = self.tables;
        for (block, group, numbered) in tally.numbering.counted_groups(self.heap) {
            let (unmarked, mut claimed) = (tables.group(block, group).unmarked(), 0);
            let cells =
                Cell::among(block, group, numbered.cells).zip(&tally.missing[numbered.first..]);
            for (cell, missing) in cells.filter(|(cell, _)| unmarked & cell.bit() != 0) {
                // SAFETY: it is a cell of a counted block. If that has just been freed, the sums will differ.
                let header = unsafe { CountedHeader::of(cell.span().start) };
                if let Some(count) = header.handles_to_find() {
                    missing.update(|missing| missing.wrapping_add(count));
                    claimed |= cell.bit();
                    self.read_suspect(cell, count);
                }
            }
            if claimed != 0 {
                self.read_owned();
                tables.set_young(block, true);
                tables.notes(block, group).claimed.store(claimed, Relaxed);
            }
        }
    }

    /// Reads a counted cell whose strong count was `count`, and starts to fetch what it owns.
    #[inline(always)]
    fn read_suspect(&mut self, cell: Cell, count: u32) {
        let span = cell.span();
        if self.summed {
            (self.claims).add_to_sum(self.tables, span.start, count as usize);
        }
        self.bytes += size_of::<CountedHeader>();
        self.read(span.start + size_of::<CountedHeader>()..span.end);
    }

    /// Reads all that the cells so far own.
    #[inline(always)]
    fn read_owned(&mut self) {
        while self.len > 0 {
            self.len -= 1;
            let [start, end] = self.pending[self.len];
            self.read(start..end);
        }
    }
}

/// Whether a cell that a dying object points to, and cannot claim, would be freed unless it is marked.
#[inline(always)]
pub fn is_outgoing(tables: &Tables, target: Cell) -> bool {
    let is_freed_unmarked = match target.block.kind {
        // An unmarked droppable cell that is not spent is unreached, and all of those will be kept.
        Kind::Droppable | Kind::OwnedAtomic | Kind::Counted => tables.is_spent(target),
        kind => kind.is_collected(),
    };
    is_freed_unmarked && !tables.is_marked(target)
}
