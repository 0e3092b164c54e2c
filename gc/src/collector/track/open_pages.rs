//! The remembered set of a young collection: the pages that are not protected.
//!
//! Those with old cells are scanned, and protected afterwards. The others are left open, so that
//! allocation, and writes to pointer-free memory, take no faults.

use std::ops::Range;

use super::{Pass, RememberedSet};
use crate::heap::bits::{self, Bitmap};
use crate::heap::{Block, Group, Heap, Kind};
use crate::platform::memory::{PAGE, Reservation};
use crate::platform::tracking::Tracker;

/// The pages that were open when the world was stopped.
pub struct OpenPages {
    heap: &'static Heap,
    remembered: &'static RememberedSet,
    pages: Bitmap<PAGE>,
}

impl OpenPages {
    pub fn new(
        reservation: &mut Reservation,
        heap: &'static Heap,
        remembered: &'static RememberedSet,
    ) -> Self {
        Self {
            heap,
            remembered,
            pages: Bitmap::new(reservation, &heap.tables.reserved()),
        }
    }

    /// Asks the kernel, with up to `count` helpers, and returns whether it told.
    pub fn list(&self, count: usize) -> bool {
        self.pages.remove(self.heap.tables.grown());
        let (remembered, add) = (self.remembered, |pages| self.add(pages));
        // A child that was made without the handlers of `fork` would be told of its parent's pages.
        remembered.with_tracker(Tracker::is_usable) == Some(true)
            && remembered.pass(Pass::List, count, add).is_ok()
    }

    /// Takes these pages for open.
    pub fn add(&self, pages: Range<usize>) {
        self.pages.insert(pages);
    }

    /// Prepares for young collections, in the pause of a full one.
    pub fn protect_old_heap(&self) {
        self.remembered.unprotect();
        self.remembered.open_widely(false);
        self.add(self.heap.tables.grown());
        self.protect(true);
    }

    /// The parts of blocks that lie on those pages and may hold pointers.
    pub fn parts(&self) -> impl Iterator<Item = (Block, Range<usize>)> {
        let stretches = self.pages.stretches(self.heap.tables.grown(), true);
        let parts = stretches.flat_map(|pages| self.heap.blocks_across(pages));
        parts.filter(|(block, _)| !block.kind.is_atomic() && block.kind != Kind::Spare)
    }

    /// Visits those of the parts that have old cells.
    pub fn for_each_old_part(&self, mut visit: impl FnMut(Range<usize>)) {
        self.parts().for_each(|(block, part)| {
            let is_old = |(group, mask)| self.heap.tables.group(block, group).old() & mask != 0;
            if bits::masks(block.cells_touching(&part)).any(is_old) {
                visit(part);
            }
        });
    }

    /// Protects the pages that should not be scanned again unless they are written. The marking must be
    /// complete, and the world still stopped. Returns how many of them were in old blocks.
    pub fn protect(&self, are_all_young: bool) -> usize {
        let (tables, remembered) = (self.heap.tables, self.remembered);
        let (mut stretch, mut old_pages) = (0..0, 0);
        self.parts().for_each(|(block, part)| {
            let is_young = are_all_young || tables.is_young(block);
            let old_cells = tables.groups(block).iter().map(Group::old);
            // Such a block is about to be allocated from again, or freed.
            if is_young && 2 * bits::count(old_cells) <= block.cells() {
                return;
            }
            let pages = part.start & !(PAGE - 1)..part.end.next_multiple_of(PAGE);
            old_pages += if is_young { 0 } else { pages.len() / PAGE };
            if pages.start > stretch.end {
                remembered.protect_pages(std::mem::replace(&mut stretch, pages.clone()));
            }
            stretch.end = pages.end;
        });
        remembered.protect_pages(stretch);
        old_pages
    }
}
