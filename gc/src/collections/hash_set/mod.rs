//! A hash set, and its iterators.

mod iter;
mod traits;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::mem;

use super::{HashMap, TryReserveError, table};

pub use iter::{Drain, IntoIter, Iter};

/// As [`std::collections::HashSet`], but in collected memory and with no destructor. See
/// [the module](super).
///
/// ```
/// use besom::collections::HashSet;
///
/// let odd = HashSet::from([1, 3, 5]);
/// let small: HashSet<_> = (1..4).collect();
/// assert_eq!(&odd & &small, HashSet::from([1, 3]));
/// ```
#[derive(Clone)]
pub struct HashSet<T, S = RandomState> {
    map: HashMap<T, (), S>,
}

impl<T> HashSet<T> {
    /// An empty one. It allocates nothing.
    #[inline]
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty one, with room for `capacity` elements.
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<T, S> HashSet<T, S> {
    /// An empty one that hashes with `hasher`.
    #[inline]
    pub const fn with_hasher(hasher: S) -> Self {
        Self {
            map: HashMap::with_hasher(hasher),
        }
    }

    /// An empty one that hashes with `hasher`, with room for `capacity` elements.
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self {
            map: HashMap::with_capacity_and_hasher(capacity, hasher),
        }
    }

    /// What it hashes with.
    pub fn hasher(&self) -> &S {
        self.map.hasher()
    }

    /// How many elements it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether it has no element.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// How many elements it can hold, at least, without a new buffer.
    pub fn capacity(&self) -> usize {
        self.map.capacity()
    }

    /// Removes every element, and keeps the buffer.
    pub fn clear(&mut self) {
        self.map.clear();
    }

    /// Keeps only the elements for which `keep` holds.
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.map.retain(|element, ()| keep(element));
    }
}

impl<T: Eq + Hash, S: BuildHasher> HashSet<T, S> {
    /// Makes room for `additional` more elements.
    pub fn reserve(&mut self, additional: usize) {
        self.map.reserve(additional);
    }

    /// As [`reserve`](Self::reserve), but returns an error in place of a panic.
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.map.try_reserve(additional)
    }

    /// Moves to the smallest buffer that holds the elements, if the heap has room for one.
    pub fn shrink_to_fit(&mut self) {
        self.map.shrink_to_fit();
    }

    /// As [`shrink_to_fit`](Self::shrink_to_fit), but leaves room for `capacity` elements.
    pub fn shrink_to(&mut self, capacity: usize) {
        self.map.shrink_to(capacity);
    }

    /// Adds `element` unless an equal one is there, and returns whether it did.
    #[inline]
    pub fn insert(&mut self, element: T) -> bool {
        self.map.insert(element, ()).is_none()
    }

    /// Adds `element`, and returns the equal one whose place it takes.
    pub fn replace(&mut self, element: T) -> Option<T> {
        match self.map.table.entry(&element, &self.map.hasher) {
            table::TableEntry::Occupied(place) => {
                Some(mem::replace(&mut place.into_mut().0, element))
            }
            table::TableEntry::Vacant(place) => {
                place.insert((element, ()));
                None
            }
        }
    }

    /// Whether it has an element that equals `element`.
    #[inline]
    pub fn contains<Q: ?Sized + Hash + Eq>(&self, element: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        self.map.contains_key(element)
    }

    /// Its own element that equals `element`.
    #[inline]
    pub fn get<Q: ?Sized + Hash + Eq>(&self, element: &Q) -> Option<&T>
    where
        T: Borrow<Q>,
    {
        Some(self.map.get_key_value(element)?.0)
    }

    /// Removes the element that equals `element`, and returns whether there was one.
    #[inline]
    pub fn remove<Q: ?Sized + Hash + Eq>(&mut self, element: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        self.take(element).is_some()
    }

    /// Removes the element that equals `element`, and returns it.
    #[inline]
    pub fn take<Q: ?Sized + Hash + Eq>(&mut self, element: &Q) -> Option<T>
    where
        T: Borrow<Q>,
    {
        Some(self.map.remove_entry(element)?.0)
    }

    /// Whether no element is in both.
    pub fn is_disjoint(&self, other: &Self) -> bool {
        self.intersection(other).next().is_none()
    }

    /// Whether each element is in `other` too.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.len() <= other.len() && self.difference(other).next().is_none()
    }

    /// Whether each element of `other` is in this too.
    pub fn is_superset(&self, other: &Self) -> bool {
        other.is_subset(self)
    }
}
