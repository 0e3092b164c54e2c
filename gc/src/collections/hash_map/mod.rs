//! A hash map, with its entries and iterators.

mod entry;
mod iter;
mod traits;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::TryReserveError;
use super::table::{self, Table};

pub use entry::{Entry, OccupiedEntry, VacantEntry};
pub use iter::{
    Drain, ExtractIf, IntoIter, IntoKeys, IntoValues, Iter, IterMut, Keys, Values, ValuesMut,
};
pub(super) use iter::{adapts, shares_a_borrow};
pub use std::hash::{DefaultHasher, RandomState};

/// As [`std::collections::HashMap`], but in collected memory and with no destructor. It has the same
/// default hasher. See [the module](super).
///
/// ```
/// use besom::collections::{HashMap, String};
///
/// let mut counts: HashMap<String, u32> = HashMap::new();
/// for word in "to be or not to be".split(' ') {
///     *counts.entry(word.into()).or_default() += 1;
/// }
/// assert_eq!((counts["be"], counts.len()), (2, 4));
/// ```
#[derive(Clone)]
pub struct HashMap<K, V, S = RandomState> {
    pub(super) table: Table<K, V>,
    pub(super) hasher: S,
}

impl<K, V> HashMap<K, V> {
    /// An empty one. It allocates nothing.
    #[inline]
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty one, with room for `capacity` entries.
    #[inline]
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S> HashMap<K, V, S> {
    /// An empty one that hashes with `hasher`.
    #[inline]
    pub const fn with_hasher(hasher: S) -> Self {
        Self {
            table: Table::new(),
            hasher,
        }
    }

    /// An empty one that hashes with `hasher`, with room for `capacity` entries.
    #[inline]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self {
            table: Table::with_capacity(capacity),
            hasher,
        }
    }

    /// What it hashes with.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// How many entries it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether it has no entry.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many entries it can hold, at least, without a new buffer.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.table.capacity()
    }

    /// Removes every entry, and keeps the buffer.
    pub fn clear(&mut self) {
        self.table.clear();
    }

    /// Keeps only the entries for which `keep` holds.
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        self.extract_if(|key, value| !keep(key, value))
            .for_each(drop);
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> HashMap<K, V, S> {
    /// Makes room for `additional` more entries.
    #[inline]
    pub fn reserve(&mut self, additional: usize) {
        self.table.reserve(additional, &self.hasher);
    }

    /// As [`reserve`](Self::reserve), but returns an error in place of a panic.
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.table.try_reserve(additional, &self.hasher)
    }

    /// Moves to the smallest buffer that holds the entries, if the heap has room for one.
    pub fn shrink_to_fit(&mut self) {
        self.shrink_to(0);
    }

    /// As [`shrink_to_fit`](Self::shrink_to_fit), but leaves room for `capacity` entries.
    pub fn shrink_to(&mut self, capacity: usize) {
        self.table.shrink_to(capacity, &self.hasher);
    }

    /// Sets the value of `key`, and returns the one that it had. An existing key stays.
    #[inline]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        match self.entry(key) {
            Entry::Occupied(mut entry) => Some(entry.insert(value)),
            Entry::Vacant(entry) => {
                entry.insert(value);
                None
            }
        }
    }

    /// The value of `key`.
    #[inline]
    pub fn get<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.get_key_value(key).map(|(_, value)| value)
    }

    /// The map's own copy of `key`, and its value.
    #[inline]
    pub fn get_key_value<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> Option<(&K, &V)>
    where
        K: Borrow<Q>,
    {
        if self.is_empty() {
            return None;
        }
        let hash = self.hasher.hash_one(key);
        let (key, value) = self.table.entries().find(hash, has_key(key))?;
        Some((key, value))
    }

    /// The value of `key`, to change.
    #[inline]
    pub fn get_mut<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        Some(&mut self.table.entries_mut().find_mut(hash, has_key(key))?.1)
    }

    /// The values of several keys, to change. Panics if two of them find the same entry.
    pub fn get_disjoint_mut<Q: ?Sized + Hash + Eq, const N: usize>(
        &mut self,
        keys: [&Q; N],
    ) -> [Option<&mut V>; N]
    where
        K: Borrow<Q>,
    {
        let hashes = keys.map(|key| self.hasher.hash_one(key));
        let is_key = |index: usize, pair: &(K, V)| has_key(keys[index])(pair);
        let pairs = self.table.entries_mut().get_disjoint_mut(hashes, is_key);
        pairs.map(|pair| Some(&mut pair?.1))
    }

    /// Whether `key` has a value.
    #[inline]
    pub fn contains_key<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.get(key).is_some()
    }

    /// Removes the entry of `key`, and returns its value.
    #[inline]
    pub fn remove<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.remove_entry(key).map(|(_, value)| value)
    }

    /// Removes the entry of `key`, and returns it.
    #[inline]
    pub fn remove_entry<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        let entry = self.table.entries_mut().find_entry(hash, has_key(key));
        entry.ok().map(table::remove)
    }
}

#[inline]
fn has_key<K: Borrow<Q>, V, Q: ?Sized + Eq>(key: &Q) -> impl Fn(&(K, V)) -> bool {
    move |(other, _)| other.borrow() == key
}
