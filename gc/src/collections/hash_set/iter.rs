//! A set's iterators. Their order is arbitrary.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::HashSet;
use crate::collections::hash_map::{self, adapts, shares_a_borrow};

adapts! {
    /// From [`HashSet::iter`].
    Iter<'a, T>(hash_map::Keys<'a, T, ()>): &'a T = |element| element;
    /// From [`HashSet::into_iter`](IntoIterator::into_iter).
    #[derive(Debug)]
    IntoIter<T>(hash_map::IntoIter<T, ()>): T = |(element, ())| element;
    /// From [`HashSet::drain`].
    #[derive(Debug)]
    Drain<'a, T>(hash_map::Drain<'a, T, ()>): T = |(element, ())| element;
}

shares_a_borrow! {
    Iter<T>: T;
}

impl<T, S> HashSet<T, S> {
    /// The elements.
    #[inline]
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self.map.keys())
    }

    /// Removes every element, whether the iterator is used up or not.
    pub fn drain(&mut self) -> Drain<'_, T> {
        Drain(self.map.drain())
    }

    /// An iterator that removes each element for which `is_wanted` holds, as it comes to it.
    pub fn extract_if(&mut self, mut is_wanted: impl FnMut(&T) -> bool) -> impl Iterator<Item = T> {
        let pairs = self.map.extract_if(move |element, ()| is_wanted(element));
        pairs.map(|(element, ())| element)
    }
}

impl<T: Eq + Hash, S: BuildHasher> HashSet<T, S> {
    /// The elements that are not in `other`.
    pub fn difference<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a T> + Clone {
        self.iter().filter(|element| !other.contains(element))
    }

    /// The elements that are in just one of the two.
    pub fn symmetric_difference<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = &'a T> + Clone {
        self.difference(other).chain(other.difference(self))
    }

    /// The elements that are in both.
    pub fn intersection<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a T> + Clone {
        let (smaller, larger) = if self.len() <= other.len() {
            (self, other)
        } else {
            (other, self)
        };
        smaller.iter().filter(|element| larger.contains(element))
    }

    /// The elements that are in either, each once.
    pub fn union<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a T> + Clone {
        self.iter().chain(other.difference(self))
    }
}

impl<T, S> IntoIterator for HashSet<T, S> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self.map.into_iter())
    }
}

impl<'a, T, S> IntoIterator for &'a HashSet<T, S> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}
