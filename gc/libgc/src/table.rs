//! Tables by address, which know the entries that a collection has to look at.
//!
//! An entry that outlives a collection concerns only marked objects, and those stay marked until the
//! next full one. So a young collection looks only at the entries that are *recent*.

use hashbrown::HashTable;

use crate::pages::{self, List, NoMemory, Pages};

/// Tables with less room than this are not worth shrinking.
const SMALL: usize = 1024;

/// Values by address.
pub struct Table<V> {
    entries: HashTable<(usize, V), Pages>,
    /// The keys that were added since the last collection. Some may have gone, or be here twice.
    recent: List<usize>,
    are_all_recent: bool,
}

fn hash(key: usize) -> u64 {
    let product = key as u128 * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

fn rehash<V>(entry: &(usize, V)) -> u64 {
    hash(entry.0)
}

impl<V> Table<V> {
    /// An empty one.
    pub const fn new() -> Self {
        Self {
            entries: HashTable::new_in(Pages),
            recent: List::new_in(Pages),
            are_all_recent: true,
        }
    }

    /// How many entries it has.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// All the keys.
    pub fn keys(&self) -> impl Iterator<Item = usize> {
        self.entries.iter().map(|entry| entry.0)
    }

    /// The value of `key`.
    pub fn get(&self, key: usize) -> Option<&V> {
        let entry = self.entries.find(hash(key), |entry| entry.0 == key)?;
        Some(&entry.1)
    }

    /// Sets the value of `key`, and returns the one that it had. If that fails, nothing changes.
    pub fn insert(&mut self, key: usize, value: V) -> Result<Option<V>, NoMemory> {
        let old = match self.entries.find_mut(hash(key), |entry| entry.0 == key) {
            Some(entry) => Some(std::mem::replace(&mut entry.1, value)),
            None => {
                self.entries.try_reserve(1, rehash).map_err(|_| NoMemory)?;
                self.entries.insert_unique(hash(key), (key, value), rehash);
                None
            }
        };
        // Looking up a long list would cost more than reading the whole table.
        self.are_all_recent = self.are_all_recent
            || self.recent.len() > self.entries.capacity() / 4
            || pages::push(&mut self.recent, key).is_err();
        Ok(old)
    }

    /// Takes out the value of `key`.
    pub fn remove(&mut self, key: usize) -> Option<V> {
        let entry = self.entries.find_entry(hash(key), |entry| entry.0 == key);
        Some(entry.ok()?.remove().0.1)
    }

    /// Makes every entry recent, for a full collection.
    pub fn renew(&mut self) {
        self.are_all_recent = true;
    }

    /// Visits the recent entries, some perhaps twice.
    pub fn for_each_recent(&self, mut visit: impl FnMut(usize, &V)) {
        if self.are_all_recent {
            return self
                .entries
                .iter()
                .for_each(|(key, value)| visit(*key, value));
        }
        for &key in &self.recent {
            self.get(key).inspect(|value| visit(key, value));
        }
    }

    /// Removes the recent entries that `keep` refuses.
    pub fn retain_recent(&mut self, mut keep: impl FnMut(usize, &V) -> bool) {
        if self.are_all_recent {
            return self.entries.retain(|(key, value)| keep(*key, value));
        }
        for &key in &self.recent {
            if let Ok(entry) = self.entries.find_entry(hash(key), |entry| entry.0 == key)
                && !keep(key, &entry.get().1)
            {
                entry.remove();
            }
        }
    }

    /// Ends a collection: no entry is recent now.
    pub fn age(&mut self) {
        self.recent.clear();
        self.are_all_recent = false;
        if self.entries.capacity() > SMALL.max(16 * self.len()) {
            let mut smaller = HashTable::new_in(Pages);
            if smaller.try_reserve(2 * self.len(), rehash).is_ok() {
                for entry in self.entries.drain() {
                    smaller.insert_unique(rehash(&entry), entry, rehash);
                }
                self.entries = smaller;
            }
        }
    }
}
