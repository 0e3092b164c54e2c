//! The place of one key in a map.

use std::mem;

use super::WeakMap;
use crate::handle::Gc;

/// The place of a key in a map. See [`WeakMap::entry`].
#[derive(Debug)]
pub enum Entry<'a, K: ?Sized, V: ?Sized> {
    /// The key has a value.
    Occupied(OccupiedEntry<'a, K, V>),
    /// It has none.
    Vacant(VacantEntry<'a, K, V>),
}

/// The place of a key that has a value.
#[derive(Debug)]
pub struct OccupiedEntry<'a, K: ?Sized, V: ?Sized> {
    map: &'a mut WeakMap<K, V>,
    key: Gc<K>,
    value: Gc<V>,
}

/// The place of a key that has no value.
#[derive(Debug)]
pub struct VacantEntry<'a, K: ?Sized, V: ?Sized> {
    map: &'a mut WeakMap<K, V>,
    key: Gc<K>,
}

impl<'a, K: ?Sized, V: ?Sized> Entry<'a, K, V> {
    pub(super) fn new(map: &'a mut WeakMap<K, V>, key: Gc<K>) -> Self {
        match map.get(&key) {
            Some(value) => Self::Occupied(OccupiedEntry { map, key, value }),
            None => Self::Vacant(VacantEntry { map, key }),
        }
    }

    /// The key.
    pub fn key(&self) -> Gc<K> {
        match self {
            Self::Occupied(entry) => entry.key,
            Self::Vacant(entry) => entry.key,
        }
    }

    /// The value, which is `value` if there was none.
    #[track_caller]
    pub fn or_insert(self, value: Gc<V>) -> Gc<V> {
        self.or_insert_with(|| value)
    }

    /// The value, which `make` gives if there was none.
    #[track_caller]
    pub fn or_insert_with(self, make: impl FnOnce() -> Gc<V>) -> Gc<V> {
        match self {
            Self::Occupied(entry) => entry.value,
            Self::Vacant(entry) => entry.insert(make()),
        }
    }

    /// The value, which is a new default if there was none.
    #[track_caller]
    pub fn or_default(self) -> Gc<V>
    where
        Gc<V>: Default,
    {
        self.or_insert_with(Gc::default)
    }
}

impl<K: ?Sized, V: ?Sized> OccupiedEntry<'_, K, V> {
    /// The key.
    pub fn key(&self) -> Gc<K> {
        self.key
    }

    /// The value.
    pub fn get(&self) -> Gc<V> {
        self.value
    }

    /// Replaces the value, and returns the old one.
    #[track_caller]
    pub fn insert(&mut self, value: Gc<V>) -> Gc<V> {
        self.map.insert(self.key, value);
        mem::replace(&mut self.value, value)
    }

    /// Removes the entry, and returns its value.
    pub fn remove(self) -> Gc<V> {
        self.map.remove(&self.key);
        self.value
    }
}

impl<K: ?Sized, V: ?Sized> VacantEntry<'_, K, V> {
    /// The key.
    pub fn key(&self) -> Gc<K> {
        self.key
    }

    /// Gives the key `value`, and returns that.
    #[track_caller]
    pub fn insert(self, value: Gc<V>) -> Gc<V> {
        self.map.insert(self.key, value);
        value
    }
}
