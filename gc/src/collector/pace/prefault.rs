//! Touching memory just before a growing heap does.
//!
//! A program that builds a large heap can spend half its time in page faults. Between collections
//! that stop the world the other processors are idle, so the background thread takes some of them.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::heap::Tables;
use crate::os::memory::{self, HUGE_PAGE};

/// The most memory that is taken in advance.
const MAX_LEAD: usize = 16 << 20;
/// And the most for each byte of the heap.
const HEAP_PER_LEAD: usize = 12;

/// How far ahead of the heap the pages are in place.
#[derive(Default)]
pub struct Prefault {
    is_on: AtomicBool,
    done_to: AtomicUsize,
}

impl Prefault {
    /// Says whether it pays: there are huge pages, an idle processor, and memory to spare.
    pub fn set(&self, on: bool) {
        self.is_on.store(on, Relaxed);
    }

    /// The next huge page to touch, if one is wanted.
    pub fn next(&self, tables: &Tables) -> Option<Range<usize>> {
        let grown = self.is_on.load(Relaxed).then(|| tables.grown())?;
        // The page just past the end is left to the program, or both would wait for the same fault.
        let near = grown.end.next_multiple_of(HUGE_PAGE) + HUGE_PAGE;
        let far = (near + (grown.len() / HEAP_PER_LEAD).min(MAX_LEAD)).min(tables.reserved().end);
        let start = self.done_to.load(Relaxed).max(near);
        (start + HUGE_PAGE <= far).then_some(start..start + HUGE_PAGE)
    }

    /// Touches that page, and returns whether there was one.
    pub fn step(&self, tables: &Tables) -> bool {
        let Some(page) = self.next(tables) else {
            return false;
        };
        self.done_to.store(page.end, Relaxed);
        memory::populate(page);
        true
    }
}
