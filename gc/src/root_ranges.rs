//! Memory that the user asks to have scanned.

use std::ops::Range;

use crate::runtime;

#[derive(Clone)]
struct Entry {
    /// The bounds, inverted, so that this table does not itself keep anything alive.
    hidden: (usize, usize),
    is_stack: bool,
}

impl Entry {
    fn range(&self) -> Range<usize> {
        !self.hidden.0..!self.hidden.1
    }
}

/// The ranges, in a table where adding and removing take constant time.
#[derive(Default)]
pub struct RootRanges {
    entries: Vec<Option<Entry>>,
    vacant: Vec<usize>,
    stacks: usize,
}

impl RootRanges {
    /// Those that are not stacks.
    pub fn plain(&self) -> impl Iterator<Item = Range<usize>> {
        let entries = self.entries.iter().flatten();
        entries.filter(|entry| !entry.is_stack).map(Entry::range)
    }

    /// The stacks.
    pub fn stacks(&self) -> impl Iterator<Item = Range<usize>> {
        let entries = self.entries.iter().flatten();
        let stacks = entries.filter(|entry| entry.is_stack);
        stacks.take(self.stacks).map(Entry::range)
    }

    fn add(&mut self, entry: Entry) -> RootRange {
        self.stacks += usize::from(entry.is_stack);
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() - 1
        });
        self.entries[index] = Some(entry);
        RootRange(index)
    }

    fn remove(&mut self, index: usize) {
        self.stacks -= usize::from(
            self.entries[index]
                .take()
                .is_some_and(|entry| entry.is_stack),
        );
        self.vacant.push(index);
        if self.vacant.len() == self.entries.len() {
            self.entries.clear();
            self.vacant.clear();
        }
    }
}

/// Memory that is scanned for roots until this is dropped.
#[derive(Debug)]
#[must_use = "the range is only scanned until this is dropped"]
pub struct RootRange(usize);

impl Drop for RootRange {
    fn drop(&mut self) {
        runtime::get().root_ranges.lock().remove(self.0);
    }
}

fn add(start: *const u8, len: usize, is_stack: bool) -> RootRange {
    let start = start.expose_provenance();
    runtime::get().root_ranges.lock().add(Entry {
        hidden: (!start, !(start + len)),
        is_stack,
    })
}

/// Has every aligned word of the `len` bytes at `start` taken for a root: for memory from C's
/// `malloc` or from `mmap`, which the collector does not see. It is scanned while the world is
/// stopped.
///
/// # Safety
/// The memory must stay readable until the result is dropped.
pub unsafe fn add_roots(start: *const u8, len: usize) -> RootRange {
    add(start, len, false)
}

/// As [`add_roots`], for the stack of a coroutine: threads may also run on it, allocate there and be
/// stopped there. A parked coroutine's registers must be saved on it, or in other scanned memory.
///
/// A stack from `mmap` with a guard page below it is found without this call.
///
/// # Safety
/// The memory must stay mapped until the result is dropped. It may include guard pages, unless the
/// process has no `/proc`.
pub unsafe fn add_stack(start: *const u8, len: usize) -> RootRange {
    add(start, len, true)
}
