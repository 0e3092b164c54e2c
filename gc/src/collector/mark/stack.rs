//! Units of marking work, and the places where they wait.

use std::ops::Range;

use crate::os::memory::{PAGE, Reservation, Zeroed};

/// Something that a marker has yet to do.
pub enum Task {
    /// Mark and scan the cell that this word points into.
    Visit(usize),
    /// Scan these words, which are part of a marked cell.
    Words(Range<usize>),
    /// Scan again all that is marked on these pages.
    Pages(Range<usize>),
}

/// A [`Task`], packed into two words.
#[derive(Clone, Copy)]
pub struct Job {
    start: usize,
    /// 0 for a visit, and odd for pages.
    end: usize,
}

// SAFETY: integers.
unsafe impl Zeroed for Job {}

impl Job {
    /// See [`Task::Visit`].
    #[inline(always)]
    pub fn visit(word: usize) -> Self {
        Self {
            start: word,
            end: 0,
        }
    }

    /// See [`Task::Words`].
    #[inline(always)]
    pub fn words(range: Range<usize>) -> Self {
        Self {
            start: range.start,
            end: range.end,
        }
    }

    /// See [`Task::Pages`].
    pub fn pages(range: Range<usize>) -> Self {
        Self {
            start: range.start,
            end: range.end + 1,
        }
    }

    /// Unpacks it.
    #[inline(always)]
    pub fn task(self) -> Task {
        match self.end {
            0 => Task::Visit(self.start),
            end if end % 2 == 0 => Task::Words(self.start..end),
            end => Task::Pages(self.start..end - 1),
        }
    }
}

/// Cuts `range` down to at most `longest` bytes by halving it between pages, and hands over
/// each upper half. The first are the largest, so a thief takes the most work.
#[inline]
pub fn halve(
    mut range: Range<usize>,
    longest: usize,
    mut hand_over: impl FnMut(Range<usize>),
) -> Range<usize> {
    while range.len() > longest {
        let middle = (range.start + range.len() / 2).next_multiple_of(PAGE);
        hand_over(middle..range.end);
        range.end = middle;
    }
    range
}

/// A stack of fixed capacity, reserved in advance.
#[derive(Default)]
pub struct MarkStack {
    jobs: &'static mut [Job],
    len: usize,
}

impl MarkStack {
    /// An empty one.
    pub fn new(reservation: &mut Reservation, capacity: usize) -> Self {
        Self {
            jobs: reservation.table(capacity),
            len: 0,
        }
    }

    /// How many jobs it holds.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// How many more it can.
    pub fn room(&self) -> usize {
        self.jobs.len() - self.len
    }

    /// Adds a job, and returns whether there was room.
    #[inline(always)]
    #[must_use]
    pub fn push(&mut self, job: Job) -> bool {
        let Some(slot) = self.jobs.get_mut(self.len) else {
            return false;
        };
        *slot = job;
        self.len += 1;
        true
    }

    /// Takes the newest job.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<Job> {
        let job = *self.jobs.get(self.len.wrapping_sub(1))?;
        self.len -= 1;
        Some(job)
    }

    /// Drops all the jobs.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Moves up to `count` of the oldest jobs, which tend to lead to the most work, to `other`.
    pub fn give(&mut self, count: usize, other: &mut Self) {
        let count = count.min(self.len).min(other.room());
        other.jobs[other.len..][..count].copy_from_slice(&self.jobs[..count]);
        other.len += count;
        self.jobs.copy_within(count..self.len, 0);
        self.len -= count;
    }
}

/// Words whose cells are being fetched, oldest first.
#[derive(Default)]
pub struct PrefetchQueue {
    words: [usize; Self::CAPACITY],
    popped: usize,
    pushed: usize,
}

impl PrefetchQueue {
    /// The most that it holds.
    pub const CAPACITY: usize = 32;

    /// How many it holds.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.pushed - self.popped
    }

    /// Adds a word. It must not be full.
    #[inline(always)]
    pub fn push(&mut self, word: usize) {
        debug_assert!(self.len() < Self::CAPACITY);
        self.words[self.pushed % Self::CAPACITY] = word;
        self.pushed += 1;
    }

    /// Takes the oldest.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<usize> {
        let word = (self.len() > 0).then(|| self.words[self.popped % Self::CAPACITY])?;
        self.popped += 1;
        Some(word)
    }
}
