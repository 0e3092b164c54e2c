//! The granules that have work waiting.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::heap::{GRANULE, MAX_GROUPS, bits};
use crate::locks::Lock;
use crate::platform::memory::{PAGE, Reservation};

/// The number of a granule in the heap.
pub type Granule = u32;

const PAGES: usize = GRANULE / PAGE;

/// What there is to do in one granule: a bit for each group with grey cells, and above those a bit
/// for each page whose marked cells are to be scanned. Whoever makes it non-zero queues the granule.
#[derive(Clone, Copy)]
pub struct Pending(pub u64);

impl Pending {
    /// The groups' bits.
    #[inline(always)]
    pub fn groups(self) -> u32 {
        self.0 as u32
    }

    /// The stretches of pages, as offsets in the granule.
    pub fn pages(self) -> impl Iterator<Item = Range<usize>> {
        bits::stretches(self.0 >> MAX_GROUPS).map(|pages| pages.start * PAGE..pages.end * PAGE)
    }
}

/// A first-in, first-out list, which uses only as much of its table as it has needed.
#[derive(Default)]
struct Ring {
    table: &'static mut [Granule],
    capacity: usize,
    first: usize,
    len: usize,
    /// How many workers have taken granules, and not yet run out.
    busy: usize,
}

impl Ring {
    fn push(&mut self, granule: Granule) {
        if self.len == self.capacity {
            self.table.copy_within(..self.first, self.capacity);
            self.capacity *= 2;
        }
        self.table[(self.first + self.len) & (self.capacity - 1)] = granule;
        self.len += 1;
    }

    fn pop(&mut self) -> Granule {
        let granule = self.table[self.first];
        (self.first, self.len) = ((self.first + 1) & (self.capacity - 1), self.len - 1);
        granule
    }
}

/// The queue that all markers share.
#[repr(align(128))]
pub struct GreyQueue {
    /// Each granule's [`Pending`].
    pub pending: &'static [AtomicU64],
    state: QueueState,
}

/// On a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
struct QueueState {
    ring: Lock<Ring>,
    /// Copies of the ring's length, and of that plus its busy workers.
    len: AtomicUsize,
    outstanding: AtomicUsize,
}

impl GreyQueue {
    /// An empty one, for a heap of this size.
    pub fn new(reservation: &mut Reservation, heap_bytes: usize) -> Self {
        let granules = heap_bytes / GRANULE;
        let ring = Ring {
            table: reservation.table(granules.next_power_of_two()),
            capacity: 1,
            ..Ring::default()
        };
        Self {
            pending: reservation.growing_table(granules),
            state: QueueState {
                ring: Lock::new(ring),
                ..QueueState::default()
            },
        }
    }

    /// Whether there is nothing to take, as of a moment ago. It is a hint, and orders nothing.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.state.len.load(Relaxed) == 0
    }

    /// Whether there is nothing to take, and no worker that could add anything. The count is stored with
    /// `Release` under the lock, so the caller then sees all that every worker did.
    pub fn is_finished(&self) -> bool {
        self.state.outstanding.load(SeqCst) == 0
    }

    fn change<R>(&self, body: impl FnOnce(&mut Ring) -> R) -> R {
        let mut ring = self.state.ring.lock();
        let result = body(&mut ring);
        self.state.len.store(ring.len, Relaxed);
        self.state.outstanding.store(ring.len + ring.busy, Release);
        result
    }

    /// Queues granules whose work the caller has made pending.
    pub fn add(&self, granules: &[Granule]) {
        self.change(|ring| granules.iter().for_each(|&granule| ring.push(granule)));
    }

    /// Has the marked cells scanned on the pages that these offsets in the heap touch.
    pub fn add_pages(&self, offsets: Range<usize>) {
        let pages = offsets.start / PAGE..offsets.end.div_ceil(PAGE);
        self.change(|ring| {
            for granule in pages.start / PAGES..pages.end.div_ceil(PAGES) {
                let first = pages.start.saturating_sub(granule * PAGES);
                let end = (pages.end - granule * PAGES).min(PAGES);
                let bits = (1 << end) - (1 << first);
                if self.pending[granule].fetch_or(bits << MAX_GROUPS, SeqCst) == 0 {
                    ring.push(granule as Granule);
                }
            }
        });
    }

    /// Queues `given`, then takes the oldest granules into `taken` and returns how many: at most half,
    /// to leave some for others. A worker is busy from when it gets some until it gets none.
    pub fn exchange(&self, given: &[Granule], taken: &mut [Granule], was_busy: bool) -> usize {
        self.change(|ring| {
            given.iter().for_each(|&granule| ring.push(granule));
            let count = ring.len.div_ceil(2).min(taken.len());
            taken[..count].fill_with(|| ring.pop());
            ring.busy = ring.busy + usize::from(count > 0) - usize::from(was_busy);
            count
        })
    }
}
