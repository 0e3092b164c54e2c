//! The hash table under both maps and sets: `hashbrown`'s, in collected memory.
//!
//! `hashbrown` finds and places the entries. It is never left to grow or rehash a table, since it
//! would leave copies of the entries in the slots that they came from.

use std::alloc::Layout;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use allocator_api2::alloc::{AllocError, Allocator};
use hashbrown::{HashTable, hash_table};

use super::{TryReserveError, memory};
use crate::platform::arch;

pub type TableEntry<'a, K, V> = hash_table::Entry<'a, (K, V), TableMemory<K, V>>;
pub type Occupied<'a, K, V> = hash_table::OccupiedEntry<'a, (K, V), TableMemory<K, V>>;
pub type Vacant<'a, K, V> = hash_table::VacantEntry<'a, (K, V), TableMemory<K, V>>;
type Entries<K, V> = HashTable<(K, V), TableMemory<K, V>>;

/// Allocates one table's buffer, and then is the handle to it. `hashbrown` keeps only a pointer to the
/// middle, which the search for pieces might not recognise.
pub struct TableMemory<K, V> {
    /// Before the allocation, null if a failure is to be a panic and dangling if it is to be an error.
    start: AtomicPtr<u8>,
    entries: PhantomData<fn() -> (K, V)>,
}

impl<K, V> TableMemory<K, V> {
    const fn or_panic() -> Self {
        Self {
            start: AtomicPtr::new(ptr::null_mut()),
            entries: PhantomData,
        }
    }

    const fn or_error() -> Self {
        Self {
            start: AtomicPtr::new(ptr::dangling_mut()),
            entries: PhantomData,
        }
    }

    #[inline(always)]
    fn is_scanned() -> bool {
        memory::may_hold_handles::<K>() || memory::may_hold_handles::<V>()
    }
}

/// A table's clone allocates a buffer of its own.
impl<K, V> Clone for TableMemory<K, V> {
    fn clone(&self) -> Self {
        Self::or_panic()
    }
}

// SAFETY: the memory lasts while `start` can be reached, and each allocator is used for one buffer.
unsafe impl<K, V> Allocator for TableMemory<K, V> {
    #[inline]
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        match memory::allocate::<Table<K, V>>(layout, Self::is_scanned()) {
            Ok(start) => {
                self.start.store(start.as_ptr(), Relaxed);
                Ok(NonNull::slice_from_raw_parts(start, layout.size()))
            }
            Err(error) if self.start.load(Relaxed).is_null() => error.panic(),
            Err(_) => Err(AllocError),
        }
    }

    #[inline]
    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

/// Stands in for the hasher where `hashbrown` asks for one in case it has to grow.
fn has_room<T>(_: &T) -> u64 {
    unreachable!("the table was given room beforehand")
}

/// Pairs of a key and a value. If the buffer is scanned, each empty slot is zero.
pub struct Table<K, V>(ManuallyDrop<Entries<K, V>>);

impl<K: Clone, V: Clone> Clone for Table<K, V> {
    #[inline]
    fn clone(&self) -> Self {
        Self::of(self.entries().clone())
    }
}

impl<K, V> Table<K, V> {
    #[inline]
    pub const fn new() -> Self {
        Self::of(HashTable::new_in(TableMemory::or_panic()))
    }

    #[inline]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::of(HashTable::with_capacity_in(
            capacity,
            TableMemory::or_panic(),
        ))
    }

    fn try_with_capacity(capacity: usize) -> Result<Self, TryReserveError> {
        let mut entries = HashTable::new_in(TableMemory::or_error());
        match entries.try_reserve(capacity, has_room) {
            Ok(()) => Ok(Self::of(entries)),
            Err(hashbrown::TryReserveError::CapacityOverflow) => {
                Err(TryReserveError::CapacityOverflow)
            }
            Err(hashbrown::TryReserveError::AllocError { .. }) => Err(TryReserveError::OutOfMemory),
        }
    }

    #[inline]
    const fn of(entries: Entries<K, V>) -> Self {
        memory::refuse_drop_glue::<(K, V)>();
        Self(ManuallyDrop::new(entries))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Every use of the buffer comes through here or the next, which pin the table as a `Vec` is pinned.
    #[inline(always)]
    pub fn entries(&self) -> &Entries<K, V> {
        arch::pin(self);
        &self.0
    }

    /// The caller must not add or remove an entry by itself.
    #[inline(always)]
    pub fn entries_mut(&mut self) -> &mut Entries<K, V> {
        arch::pin(self);
        &mut self.0
    }

    pub fn clear(&mut self) {
        let entries = self.entries_mut();
        if TableMemory::<K, V>::is_scanned() {
            // SAFETY: `hashbrown` is about to forget the entries, and has none to drop.
            (entries.iter_mut()).for_each(|pair| unsafe { memory::clear(ptr::from_mut(pair), 1) });
        }
        entries.clear();
    }

    /// Removes the first entry, in the slots from `next` on, for which `is_wanted` holds. `next` is left
    /// just after it.
    pub fn extract_next(
        &mut self,
        next: &mut usize,
        mut is_wanted: impl FnMut(&K, &mut V) -> bool,
    ) -> Option<(K, V)> {
        let entries = self.entries_mut();
        while !entries.is_empty() && *next < entries.num_buckets() {
            *next += 1;
            if let Ok(mut entry) = entries.get_bucket_entry(*next - 1) {
                let (key, value) = entry.get_mut();
                if is_wanted(key, value) {
                    return Some(remove(entry));
                }
            }
        }
        None
    }
}

impl<K: Eq + Hash, V> Table<K, V> {
    /// The place of `key`, with room to fill it.
    #[inline]
    pub fn entry(&mut self, key: &K, hasher: &impl BuildHasher) -> TableEntry<'_, K, V> {
        let hash = hasher.hash_one(key);
        self.reserve(1, hasher);
        self.entries_mut()
            .entry(hash, |(other, _)| other == key, has_room)
    }

    #[inline]
    pub fn reserve(&mut self, additional: usize, hasher: &impl BuildHasher) {
        if let Some(capacity) = self.capacity_for(additional) {
            self.grow(capacity, hasher);
        }
    }

    #[inline(never)]
    fn grow(&mut self, capacity: usize, hasher: &impl BuildHasher) {
        // Most tables grow only this once, and a constant size is quicker to allocate.
        if capacity == 1 {
            *self = Self::with_capacity(1);
        } else {
            self.move_to(Self::with_capacity(capacity), hasher);
        }
    }

    pub fn try_reserve(
        &mut self,
        additional: usize,
        hasher: &impl BuildHasher,
    ) -> Result<(), TryReserveError> {
        if let Some(capacity) = self.capacity_for(additional) {
            self.move_to(Self::try_with_capacity(capacity)?, hasher);
        }
        Ok(())
    }

    /// The capacity to move to, if there is no room for `additional` more. Removals can use the room up
    /// too, so it goes by the length.
    #[inline]
    fn capacity_for(&self, additional: usize) -> Option<usize> {
        let len = self.len();
        (additional > self.capacity() - len).then(|| len.saturating_add(additional.max(len)))
    }

    pub fn shrink_to(&mut self, capacity: usize, hasher: &impl BuildHasher) {
        let capacity = capacity.max(self.len());
        // Tables double, so there is no smaller one for more than half the capacity of a full one.
        if capacity < self.0.num_buckets() / 2
            && let Ok(smaller) = Self::try_with_capacity(capacity)
            && smaller.0.num_buckets() < self.0.num_buckets()
        {
            self.move_to(smaller, hasher);
        }
    }

    /// Moves the entries to `new`, which has room for them. If `hasher` panics, they stay here.
    fn move_to(&mut self, mut new: Self, hasher: &impl BuildHasher) {
        for pair in self.entries() {
            let hash = hasher.hash_one(&pair.0);
            // SAFETY: only one of the two tables is used again, and neither is dropped.
            let copy = unsafe { ptr::read(pair) };
            new.entries_mut().insert_unique(hash, copy, has_room);
        }
        self.clear();
        *self = new;
    }
}

/// Removes an entry, and clears its slot.
#[inline]
pub fn remove<K, V>(entry: Occupied<'_, K, V>) -> (K, V) {
    let slot = ptr::from_ref(entry.get()).addr();
    let (pair, vacant) = entry.remove();
    if TableMemory::<K, V>::is_scanned() && size_of::<(K, V)>() > 0 {
        let start = vacant.into_table().allocator().start.load(Relaxed);
        // SAFETY: the slot is in the buffer, and is now empty.
        unsafe { memory::clear(start.with_addr(slot).cast::<(K, V)>(), 1) };
    }
    pair
}
