//! A marker's loop: take a few granules, visit them, hand in those that this gave work to.

use std::time::Instant;

use super::marker::Marker;
use super::pool::{MarkPool, Scratch};
use super::queue::Granule;
use crate::locks::Backoff;

/// The most granules that are taken at a time.
const BATCH: usize = 32;
/// About how many cache lines are being fetched while others are scanned.
const IN_FLIGHT: usize = 48;
/// A worker looks up from its work each time it has read about this many bytes.
const STEP: usize = 64 << 10;

/// A marker, and the granules that it has taken.
pub struct Worker<'a> {
    /// What it is given waits for [`Self::finish`].
    pub marker: Marker<'a>,
    pool: &'a MarkPool,
    taken: [Granule; BATCH],
    count: usize,
    visited: usize,
    /// How many of them have been fetched, and how many loads each took.
    fetched: usize,
    loads: [usize; BATCH],
}

impl<'a> Worker<'a> {
    pub fn new(pool: &'a MarkPool, scratch: &'a mut Scratch) -> Self {
        let marker = Marker::new(pool, scratch);
        Self {
            marker,
            pool,
            taken: [0; BATCH],
            count: 0,
            visited: 0,
            fetched: 0,
            loads: [0; BATCH],
        }
    }

    /// As the driver, marks until all is done or `deadline` has passed, and returns whether it is
    /// done. It calls on that many `helpers` if there is enough to share.
    pub fn finish(&mut self, helpers: usize, deadline: Option<Instant>) -> bool {
        let (pool, mut helpers) = (self.pool, Some(helpers).filter(|&helpers| helpers > 0));
        // Before any guest can find the queue empty, and leave.
        self.hand_in();
        pool.with_guests(|| {
            self.work_while(|| {
                helpers.take().inspect(|&count| pool.helpers.call(count));
                deadline.is_none_or(|deadline| Instant::now() < deadline)
            })
        });
        pool.queue.is_finished()
    }

    /// Marks until no worker has anything left, or `go_on` returns false.
    pub(super) fn work_while(&mut self, mut go_on: impl FnMut() -> bool) {
        let mut backoff = Backoff::default();
        loop {
            if self.step() {
                backoff = Backoff::default();
            } else if self.pool.queue.is_finished() {
                break;
            } else {
                backoff.wait();
            }
            if !go_on() {
                break;
            }
        }
        self.hand_in();
    }

    /// Works for a short while, and returns whether it has any work left.
    fn step(&mut self) -> bool {
        self.marker.effort = 0;
        let mut in_flight: usize = self.loads[self.visited..self.fetched].iter().sum();
        while self.marker.effort < STEP && (self.visited < self.count || self.exchange()) {
            while self.fetched < self.count
                && (self.fetched <= self.visited
                    || in_flight - self.loads[self.visited] < IN_FLIGHT)
            {
                self.loads[self.fetched] = self.marker.fetch(self.taken[self.fetched]);
                in_flight += self.loads[self.fetched];
                self.fetched += 1;
            }
            in_flight -= self.loads[self.visited];
            self.marker.visit(self.taken[self.visited]);
            self.visited += 1;
        }
        self.marker.report();
        self.count > 0
    }

    /// Gets more granules, and returns whether there were any.
    fn exchange(&mut self) -> bool {
        let (queue, was_busy) = (&self.pool.queue, self.count > 0);
        self.count = match *self.marker.shader.drain() {
            [] if !was_busy && queue.is_empty() => 0,
            // A list leads to one granule at a time, which nobody could share.
            [only] if was_busy && queue.is_empty() => {
                self.taken[0] = only;
                1
            }
            ref given => queue.exchange(given, &mut self.taken, was_busy),
        };
        (self.visited, self.fetched) = (0, 0);
        self.count > 0
    }

    /// Leaves all its work in the queue.
    pub fn hand_in(&mut self) {
        let queue = &self.pool.queue;
        queue.add(&self.taken[self.visited..self.count]);
        queue.exchange(self.marker.shader.drain(), &mut [], self.count > 0);
        (self.count, self.visited, self.fetched) = (0, 0, 0);
    }
}
