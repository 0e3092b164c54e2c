//! Iterating over a map, and filling one from an iterator.

use std::collections::hash_map;
use std::fmt;
use std::iter::FusedIterator;

use super::{HiddenKey, WeakMap};
use crate::handle::Gc;
use crate::handle::weak::Link;

/// The entries of a map. See [`WeakMap::iter`].
pub struct Iter<'a, K: ?Sized, V: ?Sized>(hash_map::Iter<'a, HiddenKey<K>, Link<V>>);

/// The entries that a map had. Their keys can still die before their turn.
pub struct IntoIter<K: ?Sized, V: ?Sized>(hash_map::IntoIter<HiddenKey<K>, Link<V>>);

impl<K: ?Sized, V: ?Sized> Iterator for Iter<'_, K, V> {
    type Item = (Gc<K>, Gc<V>);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.find_map(|(key, &link)| key.reveal(link))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.0.len()))
    }
}

impl<K: ?Sized, V: ?Sized> Iterator for IntoIter<K, V> {
    type Item = (Gc<K>, Gc<V>);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.find_map(|(key, link)| key.reveal(link))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.0.len()))
    }
}

impl<K: ?Sized, V: ?Sized> FusedIterator for Iter<'_, K, V> {}

impl<K: ?Sized, V: ?Sized> FusedIterator for IntoIter<K, V> {}

impl<K: ?Sized, V: ?Sized> Clone for Iter<'_, K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: ?Sized, V: ?Sized> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<K: ?Sized, V: ?Sized> fmt::Debug for IntoIter<K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("IntoIter").finish_non_exhaustive()
    }
}

impl<'a, K: ?Sized, V: ?Sized> IntoIterator for &'a WeakMap<K, V> {
    type Item = (Gc<K>, Gc<V>);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        Iter(self.entries.iter())
    }
}

impl<K: ?Sized, V: ?Sized> IntoIterator for WeakMap<K, V> {
    type Item = (Gc<K>, Gc<V>);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter(self.entries.into_iter())
    }
}

impl<K: ?Sized, V: ?Sized> Extend<(Gc<K>, Gc<V>)> for WeakMap<K, V> {
    fn extend<I: IntoIterator<Item = (Gc<K>, Gc<V>)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K: ?Sized, V: ?Sized> FromIterator<(Gc<K>, Gc<V>)> for WeakMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (Gc<K>, Gc<V>)>>(entries: I) -> Self {
        let mut map = Self::new();
        map.extend(entries);
        map
    }
}

impl<K: ?Sized, V: ?Sized, const N: usize> From<[(Gc<K>, Gc<V>); N]> for WeakMap<K, V> {
    fn from(entries: [(Gc<K>, Gc<V>); N]) -> Self {
        Self::from_iter(entries)
    }
}
