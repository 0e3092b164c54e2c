//! Giving memory back to the OS.

use std::ops::Range;

use super::Heap;
use super::block::GRANULE;
use super::space::Space;

/// The most that is given back under one hold of the lock.
const STEP: usize = 2 << 20;
/// Idle memory that is always tolerated: getting it back from the OS would cost more than it saves.
const SLACK: usize = 16 << 20;

/// Resident bytes that hold nothing, beyond those that the program will soon need.
fn excess(space: &Space) -> usize {
    let needed = space.used_bytes() + space.idle_allowance + SLACK;
    space.tables.residency.bytes().saturating_sub(needed)
}

/// Notes that `span` is about to be used. If that takes new memory although plenty lies idle,
/// in pieces that are too small or avoided, as much of that is given back.
pub(super) fn touch(space: &mut Space, span: Range<usize>) {
    let added = space.tables.residency.touch(span);
    if added > 0 && space.tables.residency.bytes() > SLACK {
        space.tables.empty_pages.want(added);
    }
    if added > GRANULE && excess(space) > 0 {
        release(space, added.min(excess(space)));
    }
}

/// Gives back as much idle memory as it takes for what is resident, and `added` more, to fit in `limit`.
pub(super) fn shed_idle_memory(space: &mut Space, added: usize, limit: usize) {
    let surplus = |space: &Space| (space.tables.residency.bytes() + added).saturating_sub(limit);
    while surplus(space) > 0 {
        let wanted = surplus(space);
        if release(space, wanted) == 0 && !space.dissolve_spares(wanted.div_ceil(GRANULE)) {
            break;
        }
    }
}

/// Gives back about `wanted` bytes from inside free blocks, and returns how many it found.
pub(super) fn release(space: &mut Space, wanted: usize) -> usize {
    let (tables, residency, mut released) = (space.tables, &space.tables.residency, 0);
    // Declining every offer is a walk over the free blocks that can hold a whole granule.
    space.blocks.allocate_at(GRANULE, |free| {
        if released < wanted {
            let left = wanted - released;
            // SAFETY: the block is free, and `space` proves that the lock is held.
            released +=
                unsafe { residency.release(free, left, |part| tables.release_entries(part)) };
        }
        None
    });
    released
}

/// Frees a large, collected block without waiting for a collection.
///
/// # Safety
/// There is such a block at `start`, nothing uses it again, and no collection is under way.
pub unsafe fn free_large(heap: &Heap, start: usize) {
    // SAFETY: the block exists.
    heap.space
        .lock()
        .retire(unsafe { heap.tables.records.get(start) });
}

/// As [`tidy`], but keeps nothing for the allocations to come.
pub fn release_all(heap: &Heap) {
    heap.finish_sweep();
    heap.in_slices(|space| space.dissolve_spares(STEP / GRANULE) | (release(space, STEP) > 0));
    heap.release_empty_pages(usize::MAX);
}

impl Heap {
    /// Sweeps what is left to sweep, then gives back idle memory, a little at a time.
    pub fn tidy(&self) {
        self.finish_sweep();
        self.in_slices(|space| {
            let wanted = excess(space).min(STEP);
            wanted > 0 && (space.dissolve_spares(STEP / GRANULE) | (release(space, wanted) > 0))
        });
    }
}
