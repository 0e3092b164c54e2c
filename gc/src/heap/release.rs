//! Giving memory back to the OS.

use std::ops::Range;

use super::Heap;
use super::block::GRANULE;
use super::space::Space;

/// The most that is given back under one hold of the lock.
const STEP: usize = 2 << 20;
/// Idle memory that is always tolerated: getting it back from the OS would cost more than it saves.
const SLACK: usize = 16 << 20;

impl Space {
    /// Resident bytes that hold nothing, beyond those that the program will soon need.
    fn excess(&self) -> usize {
        self.tables
            .residency
            .bytes()
            .saturating_sub(self.used_bytes() + self.idle_allowance + SLACK)
    }

    /// Notes that `span` is about to be used. If that takes new memory although plenty lies idle,
    /// in pieces that are too small or avoided, as much of that is given back.
    pub(super) fn touch(&mut self, span: Range<usize>) {
        let added = self.tables.residency.touch(span);
        if added > GRANULE && self.excess() > 0 {
            self.release(added.min(self.excess()));
        }
    }

    /// Gives back as much idle memory as it takes for what is resident, and `added` more, to fit in `limit`.
    pub(super) fn shed_idle_memory(&mut self, added: usize, limit: usize) {
        let surplus = |space: &Self| (space.tables.residency.bytes() + added).saturating_sub(limit);
        while surplus(self) > 0 {
            let wanted = surplus(self);
            if self.release(wanted) == 0 && !self.dissolve_spares(wanted.div_ceil(GRANULE)) {
                break;
            }
        }
    }

    /// Gives back about `wanted` bytes from inside free blocks, and returns how many it found.
    pub(super) fn release(&mut self, wanted: usize) -> usize {
        let (tables, mut released) = (self.tables, 0);
        // Declining every offer is a walk over the free blocks that can hold a whole granule.
        self.blocks.allocate_at(GRANULE, |free| {
            if released < wanted {
                // SAFETY: the block is free, and `self` proves that the lock is held.
                released += unsafe {
                    tables
                        .residency
                        .release(free, wanted - released, |part| tables.release_entries(part))
                };
            }
            None
        });
        released
    }
}

impl Heap {
    /// Frees a large, collected block without waiting for a collection.
    ///
    /// # Safety
    /// There is such a block at `start`, nothing uses it again, and no collection is under way.
    pub unsafe fn free_large(&self, start: usize) {
        // SAFETY: the block exists.
        self.space
            .lock()
            .retire(unsafe { self.tables.records.get(start) });
    }

    /// As [`Self::tidy`], but keeps nothing for the allocations to come.
    pub fn release_all(&self) {
        self.finish_sweep();
        self.in_slices(|space| space.dissolve_spares(STEP / GRANULE) | (space.release(STEP) > 0));
    }
}

impl Heap {
    /// Sweeps what is left to sweep, then gives back idle memory, a little at a time.
    pub fn tidy(&self) {
        self.finish_sweep();
        self.in_slices(|space| {
            let wanted = space.excess().min(STEP);
            wanted > 0 && (space.dissolve_spares(STEP / GRANULE) | (space.release(wanted) > 0))
        });
    }
}
