//! Sharing the marking between threads, by work stealing.
//!
//! The thread that runs a collection is the *driver*. While it has the work open, others may join as
//! *guests*: the crew, and threads of the program that allocate too fast. Each marker has a seat,
//! with a private stack and a public one that the others steal from.
//!
//! A marker with jobs holds a token, and so does a public stack that is not empty. The work is done
//! when there are no tokens.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;

use super::crew::Crew;
use super::job::{Job, Stack};
use super::marker::Marker;
use crate::heap::bits::Bitmap;
use crate::heap::{Kind, Tables};
use crate::os::memory::{PAGE, Reservation};
use crate::runtime::Runtime;
use crate::sync::{Backoff, Critical, Lock, Queue, Turn};

/// The most threads that mark at once.
pub const SEATS: usize = 16;
/// Jobs on each stack.
const CAPACITY: usize = 16 << 10;
/// The most jobs that change hands at a time, unless a marker is leaving.
const SHARE: usize = 1024;

#[repr(align(128))]
struct Seat {
    private: Queue<Stack>,
    public: Lock<Stack>,
    has_public_jobs: AtomicBool,
}

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// What is left to mark, and who is marking.
pub struct Work {
    seats: [Seat; SEATS],
    tokens: Padded<AtomicUsize>,
    marked: Padded<[AtomicUsize; Kind::ALL.len()]>,
    guests: Padded<AtomicUsize>,
    is_open: AtomicBool,
    /// Pages with marked cells that found no room on a stack.
    put_off: Bitmap,
    has_put_off: AtomicBool,
    /// Whether any ephemeron has waited for its key in this collection.
    pub(super) has_waiters: AtomicBool,
    pub(super) crew: Crew,
}

impl Work {
    /// None, for a heap of this size.
    pub fn new(reservation: &mut Reservation, heap_bytes: usize) -> Self {
        Self {
            seats: std::array::from_fn(|_| Seat {
                private: Queue::new(Stack::new(reservation, CAPACITY)),
                public: Lock::new(Stack::new(reservation, CAPACITY)),
                has_public_jobs: AtomicBool::new(false),
            }),
            tokens: Padded::default(),
            marked: Padded::default(),
            guests: Padded::default(),
            is_open: AtomicBool::new(false),
            put_off: Bitmap::new(reservation, heap_bytes / PAGE),
            has_put_off: AtomicBool::new(false),
            has_waiters: AtomicBool::new(false),
            crew: Crew::default(),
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

    pub(super) fn add_marked(&self, bytes: [usize; Kind::ALL.len()]) {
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
    pub(super) fn put_off(&self, tables: &Tables, range: Range<usize>) {
        let start = tables.reserved().start;
        self.put_off
            .insert((range.start - start) / PAGE..(range.end - start).div_ceil(PAGE));
        self.has_put_off.store(true, SeqCst);
    }

    /// Starts a collection's work afresh. An abandoned one may have left some.
    pub(super) fn reset(&self, tables: &Tables) {
        if self.tokens.0.swap(0, SeqCst) > 0 {
            for seat in &self.seats {
                seat.public.lock().clear();
                seat.has_public_jobs.store(false, SeqCst);
            }
        }
        if self.has_put_off.swap(false, SeqCst) {
            self.put_off.remove(0..tables.grown().len() / PAGE);
        }
        self.marked
            .0
            .iter()
            .for_each(|bytes| bytes.store(0, Relaxed));
        self.has_waiters.store(false, SeqCst);
    }

    /// For a forked child. No collection was under way, but a late guest may have been at the door.
    pub fn forget_other_threads(&self) {
        self.guests.0.store(0, SeqCst);
        self.crew.forget();
    }
}

/// A marker in its seat.
pub struct Seated<'a> {
    /// The marker. Jobs that it is given wait for [`Self::finish`].
    pub marker: Marker<'a>,
    seat: usize,
    home: Turn<'a, Stack>,
    has_token: bool,
}

impl Drop for Seated<'_> {
    fn drop(&mut self) {
        self.marker.stack.clear();
        *self.home = std::mem::take(&mut self.marker.stack);
    }
}

impl<'a> Seated<'a> {
    /// Takes a free seat.
    pub(super) fn new(runtime: &'a Runtime) -> Option<Self> {
        let seats = runtime.work.seats.iter().enumerate();
        let (seat, mut home) = seats
            .filter_map(|(index, seat)| Some((index, seat.private.try_join()?)))
            .next()?;
        Some(Self {
            marker: Marker::new(runtime, std::mem::take(&mut *home)),
            seat,
            home,
            has_token: false,
        })
    }

    /// As the driver, marks until all is done or `deadline` has passed, and returns whether it is
    /// done. It calls on `helpers` of the crew if there is enough to share. No guest is left at work.
    pub(super) fn finish(&mut self, helpers: usize, deadline: Option<Instant>) -> bool {
        let work = self.marker.work;
        let mut helpers = Some(helpers).filter(|&helpers| helpers > 0);
        self.marker.report();
        self.take_token();
        // One of the crew may only now be answering an earlier call.
        work.is_open.store(!self.marker.is_alone, SeqCst);
        let done = loop {
            let drained = self.work_while(|| {
                helpers.take().inspect(|&helpers| work.crew.call(helpers));
                deadline.is_none_or(|deadline| Instant::now() < deadline)
            });
            if !drained || !work.has_put_off.swap(false, SeqCst) {
                break drained;
            }
            self.take_token();
            self.resume_put_off();
        };
        work.is_open.store(false, SeqCst);
        self.drop_token();
        let mut backoff = Backoff::default();
        while work.guests.0.load(SeqCst) > 0 {
            backoff.wait();
        }
        done
    }

    /// Turns pages that were put off into jobs, and leaves room for the jobs that those will make.
    fn resume_put_off(&mut self) {
        let (work, grown) = (self.marker.work, self.marker.tables.grown());
        for pages in work.put_off.stretches(0..grown.len() / PAGE, true) {
            if self.marker.stack.len() >= CAPACITY / 2 {
                return work.has_put_off.store(true, SeqCst);
            }
            work.put_off.remove(pages.clone());
            self.marker.push(Job::pages(
                grown.start + pages.start * PAGE..grown.start + pages.end * PAGE,
            ));
        }
    }

    /// Makes room for more jobs, if the driver has been given many.
    pub(super) fn unload(&mut self, helpers: usize) {
        if self.marker.stack.len() > CAPACITY / 2 {
            self.finish(helpers, None);
        }
    }

    /// Marks and steals until no token is left (then true) or `go_on` returns false.
    fn work_while(&mut self, mut go_on: impl FnMut() -> bool) -> bool {
        let mut backoff = Backoff::default();
        loop {
            if !self.has_token && !self.steal() {
                if self.marker.work.tokens.0.load(SeqCst) == 0 {
                    return true;
                }
                backoff.wait();
            } else if self.marker.stint() {
                self.offer(self.marker.stack.len() / 2);
                backoff = Backoff::default();
            } else {
                self.drop_token();
                // Asking now could leave finished work looking unfinished.
                if self.marker.work.tokens.0.load(SeqCst) == 0 {
                    return true;
                }
            }
            if !go_on() {
                return false;
            }
        }
    }

    fn take_token(&mut self) {
        self.marker.work.tokens.0.fetch_add(1, SeqCst);
        self.has_token = true;
    }

    fn drop_token(&mut self) {
        if std::mem::take(&mut self.has_token) {
            self.marker.work.tokens.0.fetch_sub(1, SeqCst);
        }
    }

    /// Makes some jobs public, if the last ones have been taken.
    fn offer(&mut self, count: usize) {
        if count > 0
            && !self.marker.work.seats[self.seat]
                .has_public_jobs
                .load(Relaxed)
        {
            self.publish(count.min(SHARE));
        }
    }

    fn publish(&mut self, count: usize) {
        let (work, seat) = (self.marker.work, &self.marker.work.seats[self.seat]);
        let mut public = seat.public.lock();
        self.marker.stack.give(count, &mut public);
        if public.len() > 0 && !seat.has_public_jobs.swap(true, SeqCst) {
            work.tokens.0.fetch_add(1, SeqCst);
        }
    }

    /// Takes public jobs, its own first, and a token with them.
    fn steal(&mut self) -> bool {
        let work = self.marker.work;
        let seats = (0..SEATS).map(|offset| &work.seats[(self.seat + offset) % SEATS]);
        for seat in seats.filter(|seat| seat.has_public_jobs.load(Relaxed)) {
            let mut public = seat.public.lock();
            if public.len() > 0 {
                public.give(SHARE, &mut self.marker.stack);
                if public.len() == 0 {
                    seat.has_public_jobs.store(false, SeqCst);
                } else {
                    work.tokens.0.fetch_add(1, SeqCst);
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

/// Marks as a guest until `deadline`, or until the driver has finished. Returns false if the work
/// was not open.
pub fn help(runtime: &Runtime, deadline: Option<Instant>) -> bool {
    let work = &runtime.work;
    if !work.is_open.load(SeqCst) {
        return false;
    }
    // A guest that was stopped could never leave, and the driver waits for that.
    let _section = Critical::enter();
    work.guests.0.fetch_add(1, SeqCst);
    let go_on =
        || work.is_open.load(SeqCst) && deadline.is_none_or(|deadline| Instant::now() < deadline);
    let helped = go_on()
        .then(|| Seated::new(runtime))
        .flatten()
        .map(|mut seated| {
            // Running out of tokens is not the end: the driver may have pages that were put off.
            let mut backoff = Backoff::default();
            while seated.work_while(go_on) && go_on() {
                backoff.wait();
            }
            seated.leave();
        });
    work.guests.0.fetch_sub(1, SeqCst);
    helped.is_some()
}
