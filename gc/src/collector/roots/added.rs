//! Memory that the user asks to have scanned.

use std::ops::Range;

#[derive(Clone)]
struct AddedRange {
    /// The bounds, inverted, so that this table does not itself keep anything alive.
    hidden: (usize, usize),
    is_stack: bool,
}

impl AddedRange {
    fn range(&self) -> Range<usize> {
        !self.hidden.0..!self.hidden.1
    }
}

/// The ranges, in a table where adding and removing take constant time.
#[derive(Default)]
pub struct RootRanges {
    entries: Vec<Option<AddedRange>>,
    vacant: Vec<usize>,
    stacks: usize,
}

impl RootRanges {
    /// Those that are not stacks.
    pub fn plain(&self) -> impl Iterator<Item = Range<usize>> {
        let entries = self.entries.iter().flatten();
        entries
            .filter(|entry| !entry.is_stack)
            .map(AddedRange::range)
    }

    /// The stacks.
    pub fn stacks(&self) -> impl Iterator<Item = Range<usize>> {
        let entries = self.entries.iter().flatten();
        let stacks = entries.filter(|entry| entry.is_stack);
        stacks.take(self.stacks).map(AddedRange::range)
    }

    /// Adds one, and returns its number.
    pub fn add(&mut self, range: Range<usize>, is_stack: bool) -> usize {
        let hidden = (!range.start, !range.end);
        self.stacks += usize::from(is_stack);
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() - 1
        });
        self.entries[index] = Some(AddedRange { hidden, is_stack });
        index
    }

    /// Removes the one with that number.
    pub fn remove(&mut self, index: usize) {
        let removed = self.entries[index].take();
        self.stacks -= usize::from(removed.is_some_and(|entry| entry.is_stack));
        self.vacant.push(index);
        if self.vacant.len() == self.entries.len() {
            self.entries.clear();
            self.vacant.clear();
        }
    }
}
