//! The methods that add elements.

use std::ops::RangeBounds;
use std::{iter, slice};

use super::remove::checked_range;
use super::{IntoIter, Vec};

impl<T> Vec<T> {
    /// Adds an element at the end.
    #[inline]
    #[track_caller]
    pub fn push(&mut self, element: T) {
        self.reserve(1);
        // SAFETY: there is a spare slot.
        unsafe { self.append_with(1, |slot| slot.write(element)) };
    }

    /// As [`push`](Self::push), and returns the element in its place.
    #[inline]
    #[track_caller]
    #[must_use = "use `push` if the element is not needed"]
    pub fn push_mut(&mut self, element: T) -> &mut T {
        let index = self.len;
        self.push(element);
        &mut self[index]
    }

    /// Adds an element at `index`, and moves the later ones up. Panics if that is past the end.
    #[track_caller]
    pub fn insert(&mut self, index: usize, element: T) {
        _ = self.insert_mut(index, element);
    }

    /// As [`insert`](Self::insert), and returns the element in its place.
    #[track_caller]
    #[must_use = "use `insert` if the element is not needed"]
    pub fn insert_mut(&mut self, index: usize, element: T) -> &mut T {
        let len = self.len;
        assert!(
            index <= len,
            "cannot insert at {index}: the length is {len}"
        );
        self.reserve(1);
        let slot = self.slot(index);
        self.len += 1;
        // SAFETY: there is room for the later elements to move up by one, which frees the slot.
        unsafe {
            slot.copy_to(slot.add(1), len - index);
            slot.write(element);
            &mut *slot
        }
    }

    /// Moves all the elements of `other` to the end.
    #[track_caller]
    pub fn append(&mut self, other: &mut Self) {
        self.reserve(other.len);
        // SAFETY: there is room, and clearing `other` leaves each element in one place.
        unsafe { self.copy_to_end(other) };
        other.clear();
    }

    /// Truncates it to `len`, or extends it to that with what `make` returns.
    #[track_caller]
    pub fn resize_with(&mut self, len: usize, make: impl FnMut() -> T) {
        self.truncate(len);
        self.reserve(len - self.len);
        self.fill_spare_slots(iter::repeat_with(make).take(len - self.len));
    }

    /// Replaces the elements in `range`, and returns them. Unlike std's, it does so at once.
    #[track_caller]
    pub fn splice(
        &mut self,
        range: impl RangeBounds<usize>,
        replacements: impl IntoIterator<Item = T>,
    ) -> IntoIter<T> {
        let range = checked_range(range, self.len);
        let removed: Self = self.drain(range.clone()).collect();
        let later = self.len - range.start;
        self.extend(replacements);
        self[range.start..].rotate_left(later);
        removed.into_iter()
    }

    /// As `extend_from_slice`, with one `memcpy`.
    #[inline]
    #[track_caller]
    pub(in crate::collections) fn extend_by_copying(&mut self, elements: &[T])
    where
        T: Copy,
    {
        self.reserve(elements.len());
        // SAFETY: there is room, and they are `Copy`.
        unsafe { self.copy_to_end(elements) };
    }
}

impl<T: Clone> Vec<T> {
    /// Truncates it to `len`, or extends it to that with clones of `element`.
    #[track_caller]
    pub fn resize(&mut self, len: usize, element: T) {
        self.truncate(len);
        self.reserve(len - self.len);
        self.fill_spare_slots(iter::repeat_n(element, len - self.len));
    }

    /// Adds clones of `elements` at the end.
    #[inline]
    #[track_caller]
    pub fn extend_from_slice(&mut self, elements: &[T]) {
        self.reserve(elements.len());
        self.fill_spare_slots(elements.iter().cloned());
    }

    /// Adds clones of the elements in `range` at the end.
    #[track_caller]
    pub fn extend_from_within(&mut self, range: impl RangeBounds<usize>) {
        let range = checked_range(range, self.len);
        self.reserve(range.len());
        // SAFETY: those slots hold elements, and filling neither moves nor writes to them.
        let originals = unsafe { slice::from_raw_parts(self.slot(range.start), range.len()) };
        self.fill_spare_slots(originals.iter().cloned());
    }
}

impl<T, const N: usize> Vec<[T; N]> {
    /// The elements of the arrays, in one row.
    #[track_caller]
    pub fn into_flattened(self) -> Vec<T> {
        self.into_iter().flatten().collect()
    }
}

impl<T> Vec<T> {
    /// Takes from `elements` for as long as there is room.
    #[inline]
    fn fill_spare_slots(&mut self, elements: impl Iterator<Item = T>) {
        /// Counts in a register, which lets the loop be vectorised, and stores even on a panic.
        struct Length<'a>(&'a mut usize, usize);
        impl Drop for Length<'_> {
            #[inline]
            fn drop(&mut self) {
                *self.0 = self.1;
            }
        }
        let (start, old_len, capacity) = (self.slot(0), self.len, self.capacity());
        let mut len = Length(&mut self.len, old_len);
        for (index, element) in (old_len..capacity).zip(elements) {
            // SAFETY: it is the first spare slot.
            unsafe { start.add(index).write(element) };
            len.1 = index + 1;
        }
    }
}

impl<T> Extend<T> for Vec<T> {
    #[inline]
    #[track_caller]
    fn extend<I: IntoIterator<Item = T>>(&mut self, elements: I) {
        let mut elements = elements.into_iter().fuse();
        while let Some(element) = elements.next() {
            self.reserve(elements.size_hint().0.saturating_add(1));
            self.push(element);
            self.fill_spare_slots(&mut elements);
        }
    }
}

impl<'a, T: Copy> Extend<&'a T> for Vec<T> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = &'a T>>(&mut self, elements: I) {
        self.extend(elements.into_iter().copied());
    }
}

impl<T> FromIterator<T> for Vec<T> {
    #[inline]
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let elements = elements.into_iter();
        let mut all = Self::with_capacity(elements.size_hint().0);
        all.extend(elements);
        all
    }
}

/// The working part of `vec![a, b, c]`.
#[inline]
#[track_caller]
pub fn from_array<T, const N: usize>(elements: [T; N]) -> Vec<T> {
    let mut all = Vec::with_capacity(N);
    // SAFETY: there is room, and the array has no drop glue and is not used again.
    unsafe { all.copy_to_end(&elements) };
    all
}

/// The working part of `vec![element; count]`.
#[track_caller]
pub fn repeated<T: Clone>(element: T, count: usize) -> Vec<T> {
    let mut all = Vec::with_capacity(count);
    all.fill_spare_slots(iter::repeat_n(element, count));
    all
}
