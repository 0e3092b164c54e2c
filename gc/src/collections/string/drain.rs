//! The iterator that removes characters.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::{Range, RangeBounds};

use super::String;

/// From [`String::drain`].
pub struct Drain<'a> {
    string: &'a mut String,
    /// The bytes that go when this is dropped.
    removed: Range<usize>,
    /// Those of them that have yet to be given out.
    left: Range<usize>,
}

impl String {
    /// Removes the bytes in `range`, whether the iterator is used up or not. Panics unless they are
    /// whole characters.
    #[track_caller]
    pub fn drain(&mut self, range: impl RangeBounds<usize>) -> Drain<'_> {
        let range = self.whole_characters(range);
        Drain {
            string: self,
            removed: range.clone(),
            left: range,
        }
    }
}

impl Drain<'_> {
    /// The text that is left.
    pub fn as_str(&self) -> &str {
        &self.string[self.left.clone()]
    }
}

impl Iterator for Drain<'_> {
    type Item = char;

    fn next(&mut self) -> Option<char> {
        let first = self.as_str().chars().next()?;
        self.left.start += first.len_utf8();
        Some(first)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.as_str().chars().size_hint()
    }
}

impl DoubleEndedIterator for Drain<'_> {
    fn next_back(&mut self) -> Option<char> {
        let last = self.as_str().chars().next_back()?;
        self.left.end -= last.len_utf8();
        Some(last)
    }
}

impl FusedIterator for Drain<'_> {}

impl Drop for Drain<'_> {
    fn drop(&mut self) {
        self.string.bytes.drain(self.removed.clone());
    }
}

impl AsRef<str> for Drain<'_> {
    fn as_ref(&self) -> &str {
        self.as_str()
    }
}

impl fmt::Debug for Drain<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Drain")
            .field(&self.as_str())
            .finish()
    }
}
