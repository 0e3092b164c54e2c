//! An explicit root.

use std::fmt;
use std::ops::Deref;

use super::Gc;
use crate::control::{RootRange, add_roots};

/// Keeps an object alive until it is dropped, wherever it is itself stored: in memory from C's
/// `malloc`, say, or in a packed struct. A cycle through a `Root` is never freed.
///
/// ```
/// use besom::{Gc, Root};
///
/// let root = Root::new(Gc::new(7));
/// besom::collect();
/// assert_eq!(*root, 7);
/// ```
pub struct Root<T: ?Sized> {
    /// Dropped first, so that the box is not scanned after it is freed.
    _range: RootRange,
    handle: Box<Gc<T>>,
}

impl<T: ?Sized> Root<T> {
    /// Roots the object of `handle`.
    pub fn new(handle: Gc<T>) -> Self {
        let handle = Box::new(handle);
        // SAFETY: the box outlives the range.
        let range = unsafe { add_roots((&raw const *handle).cast(), size_of::<Gc<T>>()) };
        Self {
            _range: range,
            handle,
        }
    }

    /// A handle to the object.
    pub fn get(this: &Self) -> Gc<T> {
        *this.handle
    }
}

impl<T: ?Sized> Deref for Root<T> {
    type Target = T;

    #[track_caller]
    fn deref(&self) -> &T {
        &self.handle
    }
}

impl<T: ?Sized> Clone for Root<T> {
    fn clone(&self) -> Self {
        Self::new(*self.handle)
    }
}

impl<T: ?Sized> From<Gc<T>> for Root<T> {
    fn from(handle: Gc<T>) -> Self {
        Self::new(handle)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Root<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.handle.fmt(formatter)
    }
}
