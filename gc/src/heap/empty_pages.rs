//! Giving back the empty pages of slabs that still have cells in use.
//!
//! A few survivors would otherwise pin a whole slab, which only its own class can use. So for each byte
//! of new memory that the heap takes, it gives back a byte of such pages, if there are any. A heap that
//! has stopped growing does none of this.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::bits::{self, Bitmap};
use super::block::{Block, GRANULE};
use super::record::Record;
use super::{Heap, owned, sweep};
use crate::platform::memory::{self, PAGE, Reservation};
use crate::settings;

/// The pages of a slab that can go. The last one has the next block's boundary tag.
const PAGES: usize = GRANULE / PAGE - 1;
/// Growth is made up for once it adds up to this.
const STEP: usize = 256 << 10;

/// Where to look for empty pages, and how many are wanted.
pub struct EmptyPages {
    /// The granules in which cells have been freed since they were last looked at.
    candidates: Bitmap<GRANULE>,
    /// The granule at which the search goes on.
    next: AtomicUsize,
    wanted_bytes: AtomicUsize,
}

impl EmptyPages {
    pub(super) fn new(reservation: &mut Reservation, heap: &Range<usize>) -> Self {
        Self {
            candidates: Bitmap::new(reservation, heap),
            next: AtomicUsize::new(heap.start),
            wanted_bytes: AtomicUsize::new(0),
        }
    }

    /// Notes that cells of `slab` have been freed.
    #[inline]
    pub(super) fn suspect(&self, slab: Block) {
        self.candidates.insert(slab.start..slab.start + 1);
    }

    /// Notes that the heap has taken `bytes` of new memory.
    pub(super) fn want(&self, bytes: usize) {
        self.wanted_bytes.fetch_add(bytes, Relaxed);
    }
}

impl Heap {
    /// Gives back empty pages for the memory that allocation has taken. Call it with no lock held.
    #[inline]
    pub fn make_up_for_growth(&self) {
        let wanted = &self.tables.empty_pages.wanted_bytes;
        if wanted.load(Relaxed) >= STEP {
            self.release_empty_pages(wanted.swap(0, Relaxed));
        }
    }

    /// Gives back about `wanted` bytes of empty pages, or all that there are.
    #[cold]
    pub(super) fn release_empty_pages(&self, mut wanted: usize) {
        // Debugging fills free cells with a pattern.
        if settings::debug() {
            return;
        }
        let pages = &self.tables.empty_pages;
        let (from, grown) = (pages.next.load(Relaxed), self.tables.grown());
        let candidates = pages.candidates.members(from..grown.end);
        for granule in candidates.chain(pages.candidates.members(grown.start..from)) {
            if wanted == 0 {
                return pages.next.store(granule, Relaxed);
            }
            pages.candidates.remove(granule..granule + 1);
            if let Some(slab) = self.tables.slab_at(granule) {
                wanted = wanted.saturating_sub(self.release_from(slab));
            }
        }
    }

    /// Gives back the empty pages of what was `slab` a moment ago, unless a thread is allocating from it.
    /// Returns their size.
    fn release_from(&self, slab: Block) -> usize {
        let record = || {
            let is_unchanged = self.tables.slab_at(slab.start) == Some(slab);
            // SAFETY: a slab comes and goes only under the lock that each caller holds.
            is_unchanged.then(|| unsafe { self.tables.records.get(slab.start) })
        };
        if let Some(pool) = owned::pool_of(self, slab) {
            let partial = pool.lock();
            let is_next = partial.front().get().map(Record::block) == Some(slab);
            // SAFETY: its cells are only handed out under the pool's lock.
            (record().filter(|_| !is_next)).map_or(0, |record| unsafe { self.release_free(record) })
        } else {
            let space = self.space.lock();
            let is_idle =
                |record: &&Record| record.is_on_a_list() && !sweep::is_unswept(&space, record);
            // SAFETY: a thread takes a slab off its list, under the heap's lock, before it allocates from it.
            (record().filter(is_idle)).map_or(0, |record| unsafe { self.release_free(record) })
        }
    }

    /// # Safety
    /// No cell of the slab is allocated during the call.
    unsafe fn release_free(&self, record: &Record) -> usize {
        let slab = record.block();
        let span =
            |pages: Range<usize>| slab.start + pages.start * PAGE..slab.start + pages.end * PAGE;
        let is_empty = |&page: &usize| {
            let cells = slab.cells_touching(&span(page..page + 1));
            bits::masks(cells.start..cells.end.min(slab.cells())).all(|(group, mask)| {
                self.tables.group(slab, group).allocated.load(Relaxed) & mask == 0
            })
        };
        let empty = (0..PAGES)
            .filter(is_empty)
            .fold(0, |set, page| set | 1 << page);
        let newly_empty = empty & !record.released_pages.replace(empty);
        for pages in bits::stretches(newly_empty.into()) {
            // SAFETY: only free cells lie there, and those may be zero.
            unsafe { memory::release(span(pages)) };
        }
        newly_empty.count_ones() as usize * PAGE
    }
}
