//! A list that grows without allocating, and so can be filled during a stop.

use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};

use super::memory::{PAGE, Reservation};
use super::reservation::Opening;

/// Its items lie in a part of the reservation that is opened as they need it. They are never dropped.
pub struct ReservedList<T: 'static> {
    items: &'static mut [MaybeUninit<T>],
    opening: Opening,
    len: usize,
}

impl<T> ReservedList<T> {
    /// An empty one, with room for `most`.
    pub fn new(reservation: &mut Reservation, most: usize) -> Self {
        let (items, opening) = reservation.closed_table(most);
        // By the first stop, the system may refuse more.
        opening.open_to(PAGE);
        Self {
            items,
            opening,
            len: 0,
        }
    }

    /// Adds `item` at the end, unless there is no room.
    #[must_use]
    pub fn push(&mut self, item: T) -> Option<()> {
        (self.opening.open_to((self.len + 1) * size_of::<T>())).then(|| {
            self.items[self.len].write(item);
            self.len += 1;
        })
    }

    /// Keeps at most the first `len` items.
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Of the items from the `first` on, keeps those for which `keep` holds, in order. It is also given the
    /// last one that was kept.
    pub fn retain(&mut self, first: usize, mut keep: impl FnMut(Option<&mut T>, &T) -> bool) {
        let mut kept = first;
        for index in first..self.len {
            let (earlier, rest) = self.split_at_mut(index);
            if keep(earlier[..kept].last_mut(), &rest[0]) {
                self.swap(kept, index);
                kept += 1;
            }
        }
        self.len = kept;
    }
}

impl<T> Deref for ReservedList<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: `push` has written that many.
        unsafe { self.items[..self.len].assume_init_ref() }
    }
}

impl<T> DerefMut for ReservedList<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above.
        unsafe { self.items[..self.len].assume_init_mut() }
    }
}
