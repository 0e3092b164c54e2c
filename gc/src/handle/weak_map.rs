//! A map with weak keys.

use std::collections::HashMap;
use std::fmt;
use std::marker::PhantomData;

use super::Gc;
use super::object::or_panic;
use super::weak::Link;

/// A map from objects, by identity, to objects. An entry keeps its value alive only while its key is
/// reachable from elsewhere: so it dies with its key, even if the value points back to the key.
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
/// ```
pub struct WeakMap<K: ?Sized, V: ?Sized> {
    /// If a key's address is reused, the old entry is there still, but has been cleared.
    entries: HashMap<usize, Link<V>>,
    /// Cleared entries are removed when the table has grown to this.
    purge_at: usize,
    keys: PhantomData<Gc<K>>,
}

/// The key's address, inverted so that it does not keep the key alive.
fn identity<K: ?Sized>(key: &Gc<K>) -> usize {
    !Gc::as_ptr(key).addr()
}

impl<K: ?Sized, V: ?Sized> WeakMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            entries: HashMap::new(),
            purge_at: 0,
            keys: PhantomData,
        }
    }

    /// Maps `key` to `value`, and returns the value that it had. Panics if memory is out.
    #[track_caller]
    pub fn insert(&mut self, key: Gc<K>, value: Gc<V>) -> Option<Gc<V>> {
        if self.entries.len() >= self.purge_at {
            self.entries.retain(|_, link| !link.is_cleared());
            self.purge_at = (2 * self.entries.len()).max(16);
            self.entries.shrink_to(self.purge_at);
        }
        let old = self.get(&key);
        self.entries
            .insert(identity(&key), or_panic(Link::new(key, value)));
        old
    }

    /// The value of `key`.
    pub fn get(&self, key: &Gc<K>) -> Option<Gc<V>> {
        let value = self.entries.get(&identity(key))?.get();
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
        let value = self.get(key);
        // The table keeps the link's bytes, which would keep the value for as long as the key.
        self.entries.remove(&identity(key))?.clear();
        value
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
