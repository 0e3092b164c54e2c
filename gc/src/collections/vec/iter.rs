//! The iterators that move elements out. Each holds its container, and clears slots as it goes.

use std::iter::FusedIterator;
use std::ops::{Range, RangeBounds};
use std::{fmt, slice};

use super::{Vec, checked_range};
use crate::collections::memory;

/// A `Vec` that has been cut short while some of its elements are removed. If this is leaked, the
/// rest are lost, but nothing is read twice.
struct Gap<'a, T> {
    vec: &'a mut Vec<T>,
    /// The slots whose elements are to be put back at the end.
    tail: Range<usize>,
}

impl<'a, T> Gap<'a, T> {
    /// `gap` must be within the elements.
    fn open(vec: &'a mut Vec<T>, gap: Range<usize>) -> Self {
        let tail = gap.end..vec.len;
        vec.len = gap.start;
        Self { vec, tail }
    }
}

impl<T> Drop for Gap<'_, T> {
    fn drop(&mut self) {
        let (vec, tail) = (&mut *self.vec, self.tail.clone());
        // SAFETY: the tail holds elements, and lies after those of the `Vec`.
        unsafe { vec.slot(tail.start).copy_to(vec.slot(vec.len), tail.len()) };
        vec.len += tail.len();
        // SAFETY: these slots are now spare.
        unsafe { memory::clear(vec.slot(vec.len), tail.end - vec.len) };
    }
}

/// From [`Vec::into_iter`](IntoIterator::into_iter).
pub struct IntoIter<T> {
    /// Its length is zero.
    vec: Vec<T>,
    /// The slots that still hold elements.
    left: Range<usize>,
}

/// From [`Vec::drain`].
pub struct Drain<'a, T> {
    gap: Gap<'a, T>,
    /// The slots of the gap that still hold elements.
    left: Range<usize>,
}

impl<T> Vec<T> {
    /// Removes the elements in `range`, whether the iterator is used up or not.
    #[track_caller]
    pub fn drain(&mut self, range: impl RangeBounds<usize>) -> Drain<'_, T> {
        let left = checked_range(range, self.len);
        let gap = Gap::open(self, left.clone());
        Drain { gap, left }
    }

    /// An iterator that removes each element in `range` for which `is_wanted` holds, as it comes to it.
    #[track_caller]
    pub fn extract_if<F: FnMut(&mut T) -> bool>(
        &mut self,
        range: impl RangeBounds<usize>,
        is_wanted: F,
    ) -> ExtractIf<'_, T, F> {
        let Range { start, end } = checked_range(range, self.len);
        ExtractIf {
            gap: Gap::open(self, start..start),
            end,
            is_wanted,
        }
    }
}

/// Implements an iterator that takes the elements in the slots `left` of the `Vec` in these fields.
macro_rules! takes_slots {
    ($name:ident<$($lifetime:lifetime,)? T>, $($vec:ident).+) => {
        impl<T> $name<$($lifetime,)? T> {
            /// The elements that are left.
            #[inline]
            pub fn as_slice(&self) -> &[T] {
                // SAFETY: those slots hold elements.
                unsafe { slice::from_raw_parts(self.$($vec).+.slot(self.left.start), self.left.len()) }
            }
        }

        impl<T> Iterator for $name<$($lifetime,)? T> {
            type Item = T;

            #[inline]
            fn next(&mut self) -> Option<T> {
                let index = self.left.next()?;
                // SAFETY: the slot holds an element, and has left the range.
                Some(unsafe { memory::take(self.$($vec).+.slot(index)) })
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                self.left.size_hint()
            }
        }

        impl<T> DoubleEndedIterator for $name<$($lifetime,)? T> {
            #[inline]
            fn next_back(&mut self) -> Option<T> {
                let index = self.left.next_back()?;
                // SAFETY: as in `next`.
                Some(unsafe { memory::take(self.$($vec).+.slot(index)) })
            }
        }

        impl<T> ExactSizeIterator for $name<$($lifetime,)? T> {}
        impl<T> FusedIterator for $name<$($lifetime,)? T> {}

        impl<T> AsRef<[T]> for $name<$($lifetime,)? T> {
            fn as_ref(&self) -> &[T] {
                self.as_slice()
            }
        }

        impl<T: fmt::Debug> fmt::Debug for $name<$($lifetime,)? T> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.debug_tuple(stringify!($name)).field(&self.as_slice()).finish()
            }
        }
    };
}

takes_slots!(IntoIter<T>, vec);
takes_slots!(Drain<'_, T>, gap.vec);

impl<T> IntoIter<T> {
    /// The elements that are left, to change.
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        // SAFETY: those slots hold elements, and nothing else uses the buffer.
        unsafe { slice::from_raw_parts_mut(self.vec.slot(self.left.start), self.left.len()) }
    }
}

impl<T: Clone> Clone for IntoIter<T> {
    fn clone(&self) -> Self {
        Vec::from(self.as_slice()).into_iter()
    }
}

impl<T> Default for IntoIter<T> {
    fn default() -> Self {
        Vec::new().into_iter()
    }
}

impl<T> IntoIterator for Vec<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    #[inline]
    fn into_iter(mut self) -> IntoIter<T> {
        let left = 0..std::mem::take(&mut self.len);
        IntoIter { vec: self, left }
    }
}

impl<'a, T> IntoIterator for &'a Vec<T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut Vec<T> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

/// From [`Vec::extract_if`].
#[must_use = "it removes only the elements that it is asked for"]
pub struct ExtractIf<'a, T, F> {
    /// Its tail starts at the next element to be tested.
    gap: Gap<'a, T>,
    end: usize,
    is_wanted: F,
}

impl<T, F: FnMut(&mut T) -> bool> Iterator for ExtractIf<'_, T, F> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        let Gap { vec, tail } = &mut self.gap;
        while tail.start < self.end {
            let slot = vec.slot(tail.start);
            // SAFETY: the tail holds elements. If this panics, the element is still in it.
            let is_wanted = (self.is_wanted)(unsafe { &mut *slot });
            tail.start += 1;
            // SAFETY: the slot has left the tail.
            let element = unsafe { memory::take(slot) };
            if is_wanted {
                return Some(element);
            }
            // It goes in its own slot or an earlier one, so the buffer stays.
            vec.push(element);
        }
        None
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.end - self.gap.tail.start))
    }
}

impl<T, F> fmt::Debug for ExtractIf<'_, T, F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ExtractIf").finish_non_exhaustive()
    }
}
