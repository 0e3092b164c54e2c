//! The standard traits, and conversions to and from std's types.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};
use std::io;
use std::panic::UnwindSafe;
use std::rc::Rc;
use std::sync::Arc;
use std::vec::Vec as StdVec;

use super::{Vec, from_array};
use crate::collections::view::viewed_as;
use crate::handle::Gc;

viewed_as!(Vec<T> => [T], as_slice, as_mut_slice);

/// Implements traits whose one method returns `self`, perhaps as a slice.
macro_rules! lends {
    ($($name:ident<$target:ty>::$method:ident($($mutable:tt)?);)+) => {$(
        impl<T> $name<$target> for Vec<T> {
            #[inline]
            fn $method(&$($mutable)? self) -> &$($mutable)? $target {
                self
            }
        }
    )+};
}

lends! {
    AsRef<[T]>::as_ref();
    AsRef<Vec<T>>::as_ref();
    AsMut<[T]>::as_mut(mut);
    AsMut<Vec<T>>::as_mut(mut);
}

impl<T: UnwindSafe> UnwindSafe for Vec<T> {}

impl<T> Default for Vec<T> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone> Clone for Vec<T> {
    #[inline]
    #[track_caller]
    fn clone(&self) -> Self {
        self.as_slice().into()
    }

    fn clone_from(&mut self, source: &Self) {
        self.clear();
        self.extend_from_slice(source);
    }
}

macro_rules! compares_as_slices {
    ($([$($parameters:tt)*] $left:ty, $right:ty;)+) => {$(
        impl<T: PartialEq<U>, U, $($parameters)*> PartialEq<$right> for $left {
            #[inline]
            fn eq(&self, other: &$right) -> bool {
                self[..] == other[..]
            }
        }
    )+};
}

compares_as_slices! {
    [] Vec<T>, Vec<U>;
    [] Vec<T>, StdVec<U>;
    [] StdVec<T>, Vec<U>;
    [] Vec<T>, [U];
    [] Vec<T>, &[U];
    [] Vec<T>, &mut [U];
    [] [T], Vec<U>;
    [] &[T], Vec<U>;
    [] &mut [T], Vec<U>;
    [const N: usize] Vec<T>, [U; N];
    [const N: usize] Vec<T>, &[U; N];
}

impl<T: Eq> Eq for Vec<T> {}

impl<T: PartialOrd> PartialOrd for Vec<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.as_slice().partial_cmp(other.as_slice())
    }
}

impl<T: Ord> Ord for Vec<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_slice().cmp(other.as_slice())
    }
}

impl<T, const N: usize> From<[T; N]> for Vec<T> {
    #[inline]
    #[track_caller]
    fn from(elements: [T; N]) -> Self {
        from_array(elements)
    }
}

macro_rules! clones_from {
    ($([$($parameters:tt)*] $source:ty;)+) => {$(
        impl<T: Clone, $($parameters)*> From<$source> for Vec<T> {
            #[inline]
            #[track_caller]
            fn from(elements: $source) -> Self {
                let mut clones = Self::with_capacity(elements.len());
                clones.extend_from_slice(&elements[..]);
                clones
            }
        }
    )+};
}

clones_from! {
    [] &[T];
    [] &mut [T];
    [] Cow<'_, [T]>;
    [const N: usize] &[T; N];
    [const N: usize] &mut [T; N];
}

macro_rules! moves_elements {
    ($($source:ty => $target:ty $(where T: $bound:tt)?;)+) => {$(
        impl<T $(: $bound)?> From<$source> for $target {
            #[track_caller]
            fn from(elements: $source) -> Self {
                Self::from_iter(elements)
            }
        }
    )+};
}

moves_elements! {
    StdVec<T> => Vec<T>;
    Box<[T]> => Vec<T>;
    VecDeque<T> => Vec<T>;
    BinaryHeap<T> => Vec<T>;
    Vec<T> => StdVec<T>;
    Vec<T> => Box<[T]>;
    Vec<T> => VecDeque<T>;
    Vec<T> => BinaryHeap<T> where T: Ord;
    Vec<T> => Cow<'_, [T]> where T: Clone;
    Vec<T> => Rc<[T]>;
    Vec<T> => Arc<[T]>;
    Vec<T> => crate::rc::Rc<[T]> where T: 'static;
    Vec<T> => crate::sync::Arc<[T]> where T: 'static;
    Vec<T> => Gc<[T]> where T: 'static;
}

impl<'a, T: Clone> From<&'a Vec<T>> for Cow<'a, [T]> {
    fn from(elements: &'a Vec<T>) -> Self {
        Self::Borrowed(elements)
    }
}

impl<T, const N: usize> TryFrom<Vec<T>> for [T; N] {
    type Error = Vec<T>;

    fn try_from(elements: Vec<T>) -> Result<Self, Vec<T>> {
        if elements.len() != N {
            return Err(elements);
        }
        let mut elements = elements.into_iter();
        Ok(std::array::from_fn(|_| {
            elements.next().expect("there are N")
        }))
    }
}

impl From<&str> for Vec<u8> {
    #[inline]
    #[track_caller]
    fn from(text: &str) -> Self {
        let mut bytes = Self::with_capacity(text.len());
        bytes.extend_by_copying(text.as_bytes());
        bytes
    }
}

/// At the heap limit, a write fails with [`io::ErrorKind::OutOfMemory`].
impl io::Write for Vec<u8> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.try_reserve(bytes.len())?;
        self.extend_by_copying(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
