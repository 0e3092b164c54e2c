//! The methods that remove elements. Each clears the slots that it gives up.

use std::ops::{Bound, Range, RangeBounds};

use super::Vec;
use crate::collections::memory;

impl<T> Vec<T> {
    /// Removes the last element.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: the slot held the last element, and is now spare.
        Some(unsafe { memory::take(self.slot(self.len)) })
    }

    /// Removes the last element if `is_wanted` says so.
    pub fn pop_if(&mut self, is_wanted: impl FnOnce(&mut T) -> bool) -> Option<T> {
        if is_wanted(self.last_mut()?) {
            self.pop()
        } else {
            None
        }
    }

    /// Removes the elements from `len` on.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        if len < self.len {
            // SAFETY: the slots are about to be spare, and their elements need no dropping.
            unsafe { memory::clear(self.slot(len), self.len - len) };
            self.len = len;
        }
    }

    /// Removes every element, and keeps the buffer.
    #[inline]
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Removes the element at `index`, and moves the later ones down. Panics if there is none.
    #[track_caller]
    pub fn remove(&mut self, index: usize) -> T {
        self.check_removable(index);
        (self.drain(index..=index).next()).expect("the index was checked")
    }

    /// Removes the element at `index`, and puts the last in its place. Panics if there is none.
    #[inline]
    #[track_caller]
    pub fn swap_remove(&mut self, index: usize) -> T {
        self.check_removable(index);
        let last = self.len - 1;
        self.swap(index, last);
        self.pop().expect("the index was checked")
    }

    #[inline]
    #[track_caller]
    fn check_removable(&self, index: usize) {
        let len = self.len;
        assert!(index < len, "cannot remove at {index}: the length is {len}");
    }

    /// Removes the elements from `at` on, and returns them. Panics if that is past the end.
    #[must_use = "use `truncate` if the other half is not needed"]
    #[track_caller]
    pub fn split_off(&mut self, at: usize) -> Self {
        self.drain(at..).collect()
    }

    /// Keeps only the elements for which `keep` holds.
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.retain_mut(|element| keep(element));
    }

    /// As [`retain`](Self::retain), but `keep` may change them.
    pub fn retain_mut(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        self.extract_if(.., |element| !keep(element)).for_each(drop);
    }

    /// Removes each element for which `is_same(element, the last that was kept)` holds.
    pub fn dedup_by(&mut self, mut is_same: impl FnMut(&mut T, &mut T) -> bool) {
        let elements = self.as_mut_slice();
        let mut kept = elements.len().min(1);
        for index in 1..elements.len() {
            let (earlier, rest) = elements.split_at_mut(index);
            if !is_same(&mut rest[0], &mut earlier[kept - 1]) {
                elements.swap(kept, index);
                kept += 1;
            }
        }
        self.truncate(kept);
    }

    /// Keeps only the first of each row of elements with equal keys.
    pub fn dedup_by_key<K: PartialEq>(&mut self, mut key: impl FnMut(&mut T) -> K) {
        self.dedup_by(|a, b| key(a) == key(b));
    }

    /// Keeps only the first of each row of equal elements.
    pub fn dedup(&mut self)
    where
        T: PartialEq,
    {
        self.dedup_by(|a, b| a == b);
    }
}

/// `range` as two indices. Panics unless they are in order, and within `len`.
#[inline]
#[track_caller]
pub(in crate::collections) fn checked_range(
    range: impl RangeBounds<usize>,
    len: usize,
) -> Range<usize> {
    let bounds = (range.start_bound().cloned(), range.end_bound().cloned());
    // Indexing a slice that takes no memory gives std's checks and messages.
    let count = [(); usize::MAX][..len][bounds].len();
    let start = match bounds.0 {
        Bound::Included(start) => start,
        Bound::Excluded(start) => start + 1,
        Bound::Unbounded => 0,
    };
    start..start + count
}
