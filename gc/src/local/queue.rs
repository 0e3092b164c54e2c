//! The finalization queue: dead objects whose destructors are due.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicUsize, compiler_fence};

use super::header::Header;
use crate::platform::memory::addresses_of;

/// Dead objects, linked through their headers, so that listing them needs no memory.
///
/// Links and flags are `Relaxed`. They pass from the collector to a thread with the released head, which
/// is stored with `Release` or more, and loaded with `Acquire`.
#[derive(Default)]
pub struct FinalizationQueue {
    /// The first of those that the collector has released, and the first of those that a thread has
    /// taken over from there, which it can pop with no atomic instruction.
    heads: [AtomicUsize; 2],
    /// The objects that the current collection has found dead. They join the list when it ends,
    /// because none may be dropped before all are flagged.
    first_dying: AtomicUsize,
    last_dying: AtomicUsize,
    /// About how much memory those and their owned cells take.
    pub dying_bytes: AtomicUsize,
    /// The same for those that the last collection has released.
    released_bytes: AtomicUsize,
}

impl FinalizationQueue {
    const RELEASED: usize = 0;
    const TAKEN: usize = 1;

    /// Whether nothing is due.
    pub fn is_empty(&self) -> bool {
        self.heads.iter().all(|head| head.load(Acquire) == 0)
    }

    /// The words from which all that is due can be reached. They are roots.
    pub fn root(&self) -> Range<usize> {
        addresses_of(&self.heads)
    }

    /// Adds an object to the dying.
    ///
    /// # Safety
    /// The caller is the collector, and has just flagged the droppable cell at `start` dead.
    #[inline]
    pub unsafe fn add_dying(&self, start: usize) {
        // SAFETY: both are droppable cells.
        unsafe {
            Header::of(start).link.store(0, Relaxed);
            match self.last_dying.load(Relaxed) {
                0 => self.first_dying.store(start, Relaxed),
                last => Header::of(last).link.store(start, Relaxed),
            }
        }
        self.last_dying.store(start, Relaxed);
    }

    /// About how much memory the last collection has made due.
    pub fn released_bytes(&self) -> usize {
        self.released_bytes.load(Relaxed)
    }

    /// Makes the dying due, and returns whether there were any.
    pub fn release_dying(&self) -> bool {
        (self.released_bytes).store(self.dying_bytes.swap(0, Relaxed), Relaxed);
        let first = self.first_dying.swap(0, Relaxed);
        let last = self.last_dying.swap(0, Relaxed);
        if first != 0 {
            self.heads[Self::RELEASED].update(SeqCst, SeqCst, |due| {
                // SAFETY: the dying are marked, so they have not been swept.
                unsafe { Header::of(last) }.link.store(due, Relaxed);
                first
            });
        }
        first != 0
    }

    /// Takes the next due object. One thread at a time may call this.
    #[inline(always)]
    pub fn pop(&self) -> Option<usize> {
        let (released, taken) = (&self.heads[Self::RELEASED], &self.heads[Self::TAKEN]);
        // The list is always on one head at least, or another thread could find it empty. That one reads
        // the released head first, and the exchange publishes the other.
        let take_over = |first| {
            taken.store(first, Relaxed);
            (first != 0).then_some(0)
        };
        let first = match taken.load(Relaxed) {
            0 => released.try_update(AcqRel, Acquire, take_over).ok()?,
            first => first,
        };
        // SAFETY: objects on the list are roots.
        taken.store(unsafe { Header::of(first) }.link.load(Relaxed), Relaxed);
        // The rest of the list has to be a root again before this link is cleared. Only a stop looks.
        compiler_fence(SeqCst);
        Some(first)
    }

    /// Leaks what is due.
    pub fn forget(&self) {
        self.heads.iter().for_each(|head| head.store(0, Relaxed));
    }
}
