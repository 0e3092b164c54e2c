//! Sharing the marking between threads, by work stealing.
//!
//! The thread that runs a collection is the *driver*. While it has the work open, others may join as
//! *guests*: the helpers, and threads of the program that assist because they allocate too fast. Each
//! worker has a private mark stack and a public one that the others steal from.
//!
//! A marker with jobs holds a token, and so does a public stack that is not empty. The work is done
//! when there are no tokens.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;

use super::marker::Marker;
use super::stack::{Job, MarkStack};
use crate::collector::finalize::{Claims, WeakRefs};
use crate::collector::stop::Helpers;
use crate::heap::bits::Bitmap;
use crate::heap::{Heap, Kind};
use crate::os::memory::{PAGE, Reservation};
use crate::sync::{Backoff, Critical, Lock, Queue, Turn};

/// The most threads that mark at once.
pub const MAX_WORKERS: usize = 16;
/// Jobs on each stack.
const CAPACITY: usize = 16 << 10;
/// The most jobs that change hands at a time, unless a marker is leaving.
const SHARE: usize = 1024;

#[repr(align(128))]
struct Deque {
    private: Queue<MarkStack>,
    public: Lock<MarkStack>,
    has_public_jobs: AtomicBool,
}

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// What is left to mark, and who is marking.
pub struct Pool {
    deques: [Deque; MAX_WORKERS],
    tokens: Padded<AtomicUsize>,
    marked: Padded<[AtomicUsize; Kind::ALL.len()]>,
    guests: Padded<AtomicUsize>,
    is_open: AtomicBool,
    /// Pages with marked cells that found no room on a stack.
    overflow: Bitmap,
    has_overflow: AtomicBool,
    pub heap: &'static Heap,
    pub claims: &'static Claims,
    pub weak: &'static WeakRefs,
    helpers: &'static Helpers,
}

impl Pool {
    /// An empty pool.
    pub fn new(
        reservation: &mut Reservation,
        heap: &'static Heap,
        claims: &'static Claims,
        weak: &'static WeakRefs,
        helpers: &'static Helpers,
    ) -> Self {
        Self {
            deques: std::array::from_fn(|_| Deque {
                private: Queue::new(MarkStack::new(reservation, CAPACITY)),
                public: Lock::new(MarkStack::new(reservation, CAPACITY)),
                has_public_jobs: AtomicBool::new(false),
            }),
            tokens: Padded::default(),
            marked: Padded::default(),
            guests: Padded::default(),
            is_open: AtomicBool::new(false),
            overflow: Bitmap::new(reservation, heap.tables.reserved().len() / PAGE),
            has_overflow: AtomicBool::new(false),
            heap,
            claims,
            weak,
            helpers,
        }
    }

    /// Bytes of `kind` that this collection has marked.
    pub fn marked(&self, kind: Kind) -> usize {
        self.marked.0[kind as usize].load(Relaxed)
    }

    /// Bytes that it has marked and had to scan.
    pub fn scanned(&self) -> usize {
        Kind::ALL
            .into_iter()
            .filter(|kind| !kind.is_atomic())
            .map(|kind| self.marked(kind))
            .sum()
    }

    pub fn add_marked(&self, bytes: [usize; Kind::ALL.len()]) {
        for (total, bytes) in self
            .marked
            .0
            .iter()
            .zip(bytes)
            .filter(|&(_, bytes)| bytes > 0)
        {
            total.fetch_add(bytes, Relaxed);
        }
    }

    /// Has the pages of `range` scanned again once the stacks are empty.
    pub fn overflow(&self, range: Range<usize>) {
        let start = self.heap.tables.reserved().start;
        self.overflow
            .insert((range.start - start) / PAGE..(range.end - start).div_ceil(PAGE));
        self.has_overflow.store(true, SeqCst);
    }

    /// Starts a collection's work afresh. An abandoned one may have left some.
    pub fn reset(&self) {
        if self.tokens.0.swap(0, SeqCst) > 0 {
            for deque in &self.deques {
                deque.public.lock().clear();
                deque.has_public_jobs.store(false, SeqCst);
            }
        }
        if self.has_overflow.swap(false, SeqCst) {
            self.overflow
                .remove(0..self.heap.tables.grown().len() / PAGE);
        }
        self.marked
            .0
            .iter()
            .for_each(|bytes| bytes.store(0, Relaxed));
        self.weak.has_waiters.store(false, SeqCst);
    }

    /// Marks as a guest until `deadline`, or until the driver has finished. Returns false if the work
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
        let helped = go_on()
            .then(|| Worker::new(self))
            .flatten()
            .map(|mut worker| {
                // Running out of tokens is not the end: the driver may have pages that overflowed.
                let mut backoff = Backoff::default();
                while worker.work_while(go_on) && go_on() {
                    backoff.wait();
                }
                worker.leave();
            });
        self.guests.0.fetch_sub(1, SeqCst);
        helped.is_some()
    }

    /// For a forked child. No collection was under way, but a late guest may have been at the door.
    pub fn forget_other_threads(&self) {
        self.guests.0.store(0, SeqCst);
    }
}

/// A marker with its pair of stacks.
pub struct Worker<'a> {
    /// The marker. Jobs that it is given wait for [`Self::finish`].
    pub marker: Marker<'a>,
    deque: usize,
    home: Turn<'a, MarkStack>,
    has_token: bool,
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.marker.stack.clear();
        *self.home = std::mem::take(&mut self.marker.stack);
    }
}

impl<'a> Worker<'a> {
    /// Takes a free pair.
    pub fn new(pool: &'a Pool) -> Option<Self> {
        let deques = pool.deques.iter().enumerate();
        let (deque, mut home) = deques
            .filter_map(|(index, deque)| Some((index, deque.private.try_join()?)))
            .next()?;
        Some(Self {
            marker: Marker::new(pool, std::mem::take(&mut *home)),
            deque,
            home,
            has_token: false,
        })
    }

    /// As the driver, marks until all is done or `deadline` has passed, and returns whether it is
    /// done. It calls on that many `helpers` if there is enough to share. No guest is left at work.
    pub fn finish(&mut self, helpers: usize, deadline: Option<Instant>) -> bool {
        let pool = self.marker.pool;
        let mut helpers = Some(helpers).filter(|&helpers| helpers > 0);
        self.marker.report();
        self.take_token();
        // A helper may only now be answering an earlier call.
        pool.is_open.store(!self.marker.is_alone, SeqCst);
        let done = loop {
            let drained = self.work_while(|| {
                helpers
                    .take()
                    .inspect(|&helpers| pool.helpers.call(helpers));
                deadline.is_none_or(|deadline| Instant::now() < deadline)
            });
            if !drained || !pool.has_overflow.swap(false, SeqCst) {
                break drained;
            }
            self.take_token();
            self.resume_overflow();
        };
        pool.is_open.store(false, SeqCst);
        self.drop_token();
        let mut backoff = Backoff::default();
        while pool.guests.0.load(SeqCst) > 0 {
            backoff.wait();
        }
        done
    }

    /// Turns pages that overflowed into jobs, and leaves room for the jobs that those will make.
    fn resume_overflow(&mut self) {
        let (pool, grown) = (self.marker.pool, self.marker.tables.grown());
        for pages in pool.overflow.stretches(0..grown.len() / PAGE, true) {
            if self.marker.stack.len() >= CAPACITY / 2 {
                return pool.has_overflow.store(true, SeqCst);
            }
            pool.overflow.remove(pages.clone());
            self.marker.push(Job::pages(
                grown.start + pages.start * PAGE..grown.start + pages.end * PAGE,
            ));
        }
    }

    /// Makes room for more jobs, if the driver has been given many.
    pub fn unload(&mut self, helpers: usize) {
        if self.marker.stack.len() > CAPACITY / 2 {
            self.finish(helpers, None);
        }
    }

    /// Marks and steals until no token is left (then true) or `go_on` returns false.
    fn work_while(&mut self, mut go_on: impl FnMut() -> bool) -> bool {
        let mut backoff = Backoff::default();
        loop {
            if !self.has_token && !self.steal() {
                if self.marker.pool.tokens.0.load(SeqCst) == 0 {
                    return true;
                }
                backoff.wait();
            } else if self.marker.step() {
                self.offer(self.marker.stack.len() / 2);
                backoff = Backoff::default();
            } else {
                self.drop_token();
                // Asking now could leave finished work looking unfinished.
                if self.marker.pool.tokens.0.load(SeqCst) == 0 {
                    return true;
                }
            }
            if !go_on() {
                return false;
            }
        }
    }

    fn take_token(&mut self) {
        self.marker.pool.tokens.0.fetch_add(1, SeqCst);
        self.has_token = true;
    }

    fn drop_token(&mut self) {
        if std::mem::take(&mut self.has_token) {
            self.marker.pool.tokens.0.fetch_sub(1, SeqCst);
        }
    }

    /// Makes some jobs public, if the last ones have been taken.
    fn offer(&mut self, count: usize) {
        if count > 0
            && !self.marker.pool.deques[self.deque]
                .has_public_jobs
                .load(Relaxed)
        {
            self.publish(count.min(SHARE));
        }
    }

    fn publish(&mut self, count: usize) {
        let (pool, deque) = (self.marker.pool, &self.marker.pool.deques[self.deque]);
        let mut public = deque.public.lock();
        self.marker.stack.give(count, &mut public);
        if public.len() > 0 && !deque.has_public_jobs.swap(true, SeqCst) {
            pool.tokens.0.fetch_add(1, SeqCst);
        }
    }

    /// Takes public jobs, its own first, and a token with them.
    fn steal(&mut self) -> bool {
        let pool = self.marker.pool;
        let deques =
            (0..MAX_WORKERS).map(|offset| &pool.deques[(self.deque + offset) % MAX_WORKERS]);
        for deque in deques.filter(|deque| deque.has_public_jobs.load(Relaxed)) {
            let mut public = deque.public.lock();
            if public.len() > 0 {
                public.give(SHARE, &mut self.marker.stack);
                if public.len() == 0 {
                    deque.has_public_jobs.store(false, SeqCst);
                } else {
                    pool.tokens.0.fetch_add(1, SeqCst);
                }
                self.has_token = true;
                return true;
            }
        }
        false
    }

    /// Leaves its jobs for the others.
    fn leave(mut self) {
        self.marker.unqueue();
        if self.marker.stack.len() > 0 {
            self.publish(usize::MAX);
        }
        while let Some(job) = self.marker.stack.pop() {
            self.marker.overflow(job);
        }
        self.marker.report();
        self.drop_token();
    }
}
