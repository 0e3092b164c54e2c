//! What all markers share.
//!
//! The thread that runs a collection is the *driver*. While it has the pool open, others may join as
//! *guests*: the helpers, and threads of the program that assist because they allocate too fast.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;

use super::queue::{GreyQueue, Pending};
use super::shade::Buffers;
use super::worker::Worker;
use crate::collector::crew::Crew;
use crate::collector::finalize::{Claims, WeakRefs};
use crate::heap::{GRANULE, Heap, Kind, MAX_GROUPS, bits};
use crate::locks::{Backoff, Critical, FairMutex, Turn};
use crate::platform::arch::{self, WORD};
use crate::platform::memory::{Reservation, Zeroed};

/// The most threads that mark at once.
const MAX_WORKERS: usize = 16;

/// One marker's working memory.
pub struct Scratch {
    pub(super) buffers: Buffers,
    /// For words that cannot be scanned where they are.
    pub(super) copy: [usize; GRANULE / WORD],
}

// SAFETY: integers.
unsafe impl Zeroed for Scratch {}

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// What is left to mark, and who is marking.
pub struct MarkPool {
    pub heap: &'static Heap,
    pub claims: &'static Claims,
    pub weak: &'static WeakRefs,
    pub(super) helpers: &'static Crew,
    pub(super) queue: GreyQueue,
    scratch: [FairMutex<&'static mut Scratch>; MAX_WORKERS],
    marked: Padded<[AtomicUsize; Kind::ALL.len()]>,
    guests: Padded<AtomicUsize>,
    is_open: AtomicBool,
    /// Whether what is marked is only spared, and stays young.
    pub is_sparing: AtomicBool,
}

impl MarkPool {
    /// An empty pool.
    pub fn new(reservation: &mut Reservation, heap: &'static Heap, helpers: &'static Crew) -> Self {
        let claims = Claims::new(reservation, &heap.tables.reserved());
        Self {
            heap,
            claims: reservation.keep(claims),
            weak: reservation.keep(WeakRefs::new(heap)),
            helpers,
            queue: GreyQueue::new(reservation, heap.tables.reserved().len()),
            scratch: std::array::from_fn(|_| FairMutex::new(&mut reservation.table(1)[0])),
            marked: Padded::default(),
            guests: Padded::default(),
            is_open: AtomicBool::new(false),
            is_sparing: AtomicBool::new(false),
        }
    }

    /// Working memory that no other marker has.
    pub fn scratch(&self) -> Option<Turn<'_, &'static mut Scratch>> {
        self.scratch.iter().find_map(FairMutex::try_join)
    }

    /// Bytes of these `kinds` that this collection has marked.
    pub fn marked(&self, kinds: &[Kind]) -> usize {
        let bytes = |&kind: &Kind| self.marked.0[kind as usize].load(Relaxed);
        kinds.iter().map(bytes).sum()
    }

    /// Bytes that it has marked and had to scan.
    pub fn scanned(&self) -> usize {
        let kinds = Kind::ALL.into_iter().filter(|kind| !kind.is_atomic());
        kinds.map(|kind| self.marked(&[kind])).sum()
    }

    pub(super) fn add_marked(&self, bytes: [usize; Kind::ALL.len()]) {
        for (total, bytes) in self.marked.0.iter().zip(bytes) {
            if bytes > 0 {
                total.fetch_add(bytes, Relaxed);
            }
        }
    }

    /// Has the marked cells on the pages of `range` scanned.
    pub fn add_pages(&self, range: Range<usize>) {
        let base = self.heap.tables.reserved().start;
        self.queue.add_pages(range.start - base..range.end - base);
    }

    /// Starts a collection's work afresh. An abandoned one may have left some.
    pub fn reset(&self) {
        let mut granule = [0];
        while !self.queue.is_empty() && self.queue.exchange(&[], &mut granule, false) > 0 {
            let pending = Pending(self.queue.pending[granule[0] as usize].swap(0, SeqCst));
            let groups = &self.heap.tables.all_groups()[granule[0] as usize * MAX_GROUPS..];
            for group in bits::ones(pending.groups().into()) {
                groups[group].grey.store(0, SeqCst);
            }
            self.queue.exchange(&[], &mut [], true);
        }
        for bytes in &self.marked.0 {
            bytes.store(0, Relaxed);
        }
        self.weak.has_waiters.store(false, SeqCst);
        self.is_sparing.store(false, SeqCst);
    }

    /// Runs `body`, as the driver, with guests welcome. None is left at work afterwards.
    ///
    /// The driver closes and then counts; a guest counts itself and then looks. With `SeqCst`, one of them
    /// sees the other. That also carries all that is `Relaxed` in a collection's state to the guests and back.
    pub(super) fn with_guests<R>(&self, body: impl FnOnce() -> R) -> R {
        self.is_open.store(true, SeqCst);
        let result = body();
        self.is_open.store(false, SeqCst);
        let mut backoff = Backoff::default();
        while self.guests.0.load(SeqCst) > 0 {
            backoff.wait();
        }
        result
    }

    /// Marks as a guest until `deadline`, or until the driver has finished. Returns false if the pool
    /// was not open.
    pub fn help(&self, deadline: Option<Instant>) -> bool {
        if !self.is_open.load(SeqCst) {
            return false;
        }
        // A guest that was stopped could never leave, and the driver waits for that.
        let _section = Critical::enter();
        self.guests.0.fetch_add(1, SeqCst);
        let go_on = || {
            self.is_open.load(SeqCst) && deadline.is_none_or(|deadline| Instant::now() < deadline)
        };
        let scratch = go_on().then(|| self.scratch()).flatten();
        let helped = scratch.map(|mut scratch| {
            self.work(&mut scratch, go_on);
            // A stop may come as soon as the section ends, and would take what the marker has seen for roots.
            arch::scrub();
        });
        self.guests.0.fetch_sub(1, SeqCst);
        helped.is_some()
    }

    /// Not inlined, so that all of its frame can be scrubbed.
    #[inline(never)]
    fn work(&self, scratch: &mut Scratch, go_on: impl FnMut() -> bool) {
        Worker::new(self, scratch).work_while(go_on);
    }

    /// For a forked child. No collection was under way, but a late guest may have been at the door.
    pub fn forget_other_threads(&self) {
        self.guests.0.store(0, SeqCst);
    }
}
