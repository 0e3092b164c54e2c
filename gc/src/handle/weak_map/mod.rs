//! A map with weak keys, its entries and its iterators.

mod entry;
mod iter;
mod key;

use std::collections::HashMap;
use std::{fmt, mem};

use super::Gc;
use super::object::or_panic;
use super::weak::Link;
pub use entry::{Entry, OccupiedEntry, VacantEntry};
pub use iter::{IntoIter, Iter};
use key::HiddenKey;

/// A map from objects, by identity, to objects. An entry keeps its value alive only while its key is
/// reachable from elsewhere: so it dies with its key, even if the value points back to the key.
///
/// Its methods are those of a [`HashMap`], but give handles where that gives references. Those that
/// add an entry panic if memory is out.
///
/// ```
/// use besom::{Gc, WeakMap};
///
/// let mut notes: WeakMap<u32, str> = WeakMap::new();
/// let key = Gc::new(1);
/// notes.insert(key, "one".into());
/// besom::collect();
/// assert_eq!(notes.get(&key).as_deref(), Some("one"));
/// assert_eq!(notes.get(&Gc::new(1)), None);
/// assert_eq!(notes.keys().collect::<Vec<_>>(), [key]);
/// ```
pub struct WeakMap<K: ?Sized, V: ?Sized> {
    /// If a key's address is reused, the old entry is there still, but has been cleared.
    entries: HashMap<HiddenKey<K>, Link<V>>,
    /// Cleared entries are removed when the table has grown to this.
    purge_at: usize,
}

impl<K: ?Sized, V: ?Sized> WeakMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self::with_capacity(0)
    }

    /// An empty map whose table has room for `capacity` entries.
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            entries: HashMap::with_capacity(capacity),
            purge_at: capacity,
        }
    }

    /// How many entries the table has room for.
    pub fn capacity(&self) -> usize {
        self.entries.capacity()
    }

    /// Makes room in the table for `additional` more entries.
    pub fn reserve(&mut self, additional: usize) {
        self.entries.reserve(additional);
        self.purge_at = self.purge_at.max(self.entries.len() + additional);
    }

    /// Makes the table as small as it can be, which forgets the entries of dead keys.
    pub fn shrink_to_fit(&mut self) {
        self.purge();
        self.entries.shrink_to_fit();
    }

    fn purge(&mut self) {
        self.entries.retain(|_, link| !link.is_cleared());
        self.purge_at = (2 * self.entries.len()).max(16);
    }

    /// Maps `key` to `value`, and returns the value that it had.
    #[track_caller]
    pub fn insert(&mut self, key: Gc<K>, value: Gc<V>) -> Option<Gc<V>> {
        if self.entries.len() >= self.purge_at {
            self.purge();
            self.entries.shrink_to(self.purge_at);
        }
        let link = or_panic(Link::new(key, value));
        // The table would keep its old key, which may have the length or vtable of a dead object.
        let old = self.remove(&key);
        self.entries.insert(HiddenKey::new(key), link);
        old
    }

    /// The place of `key` in the map, to look at and change in one go.
    ///
    /// ```
    /// # use besom::{Gc, WeakMap};
    /// # use std::cell::Cell;
    /// let mut visits: WeakMap<str, Cell<u32>> = WeakMap::new();
    /// let page = Gc::from("home");
    /// for _ in 0..2 {
    ///     visits.entry(page).or_default().update(|count| count + 1);
    /// }
    /// assert_eq!(visits.get(&page).unwrap().get(), 2);
    /// ```
    pub fn entry(&mut self, key: Gc<K>) -> Entry<'_, K, V> {
        Entry::new(self, key)
    }

    /// The value of `key`.
    pub fn get(&self, key: &Gc<K>) -> Option<Gc<V>> {
        let value = self.entries.get(&HiddenKey::new(*key))?.get();
        // If this is the key's last use, it must not die before its value has been read.
        std::hint::black_box(*key);
        value
    }

    /// Whether `key` has a value.
    pub fn contains_key(&self, key: &Gc<K>) -> bool {
        self.get(key).is_some()
    }

    /// Removes the entry of `key`, and returns its value.
    pub fn remove(&mut self, key: &Gc<K>) -> Option<Gc<V>> {
        let link = self.entries.remove(&HiddenKey::new(*key))?;
        let value = link.get();
        // As in `get`.
        std::hint::black_box(*key);
        // The table keeps the link's bytes, which would keep the value for as long as the key.
        link.clear();
        value
    }

    /// Removes the entries for which `keep` is false.
    pub fn retain(&mut self, mut keep: impl FnMut(Gc<K>, Gc<V>) -> bool) {
        self.entries.retain(|key, link| {
            let is_kept = key
                .reveal(*link)
                .is_some_and(|(key, value)| keep(key, value));
            if !is_kept {
                link.clear();
            }
            is_kept
        });
    }

    /// Removes all the entries.
    pub fn clear(&mut self) {
        self.entries.drain().for_each(|(_, link)| link.clear());
    }

    /// Removes all the entries, and returns them.
    pub fn drain(&mut self) -> IntoIter<K, V> {
        mem::take(self).into_iter()
    }

    /// The entries, in no set order. Each whose key has not been found dead by its turn is visited,
    /// so a key that was unreachable may come back to life.
    pub fn iter(&self) -> Iter<'_, K, V> {
        self.into_iter()
    }

    /// The keys of [`iter`](Self::iter).
    pub fn keys(&self) -> impl Iterator<Item = Gc<K>> {
        self.iter().map(|(key, _)| key)
    }

    /// The values of [`iter`](Self::iter).
    pub fn values(&self) -> impl Iterator<Item = Gc<V>> {
        self.iter().map(|(_, value)| value)
    }

    /// How many entries have keys that have not been found dead. It takes linear time.
    pub fn len(&self) -> usize {
        self.entries
            .values()
            .filter(|link| !link.is_cleared())
            .count()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.entries.values().all(|link| link.is_cleared())
    }
}

impl<K: ?Sized, V: ?Sized> Clone for WeakMap<K, V> {
    fn clone(&self) -> Self {
        self.iter().collect()
    }
}

impl<K: ?Sized, V: ?Sized> Default for WeakMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: ?Sized, V: ?Sized> fmt::Debug for WeakMap<K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("WeakMap")
            .field("len", &self.len())
            .finish()
    }
}
