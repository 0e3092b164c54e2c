//! A handle to a part of an object.

use std::ptr::{self, NonNull};

use super::Gc;
use super::object::or_panic;
use super::weak::Link;
use crate::heap::Ephemeron;
use crate::local::Header;
use crate::platform::arch;

/// A handle to a part of an object, which keeps the whole alive. It is `Copy`, and two words larger
/// than a `&T`.
///
/// A part is whatever can be borrowed from the value: a field, a subslice, the text of a `String`,
/// something behind another handle. It can be returned and stored where that borrow could not.
///
/// ```
/// use besom::{Gc, Part};
/// use std::cell::Cell;
///
/// struct Node { name: String, parent: Cell<Option<Gc<Node>>> }
///
/// fn parent_name(node: &Node) -> Option<Part<str>> {
///     Some(Gc::project(node.parent.get()?, |parent| parent.name.as_str()))
/// }
///
/// let node = |name: &str, parent| Gc::new(Node { name: name.into(), parent: Cell::new(parent) });
/// let child = node("leaf", Some(node("silver birch", None)));
/// let name = parent_name(&child).unwrap();
/// child.parent.set(None);
/// besom::collect();
/// assert_eq!(&*Part::map(name, |name| &name[7..]), "birch");
/// ```
///
/// # Panics
///
/// Dereferencing panics if the whole has been found unreachable ([`try_get`](Self::try_get) does
/// not), which only a destructor, or code that a destructor gave the handle to, can see. Making one
/// may allocate a [`Weak`](crate::Weak), and panics if memory is out.
pub struct Part<T: ?Sized> {
    value: NonNull<T>,
    /// The value of the object that it was taken from.
    whole: NonNull<u8>,
    witness: Witness,
}

// SAFETY: as for `&T`. It gives no way back to the whole, and no say in which thread drops that.
unsafe impl<T: ?Sized + Sync> Send for Part<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for Part<T> {}

/// What tells whether the whole has been found unreachable. Even a whole without a destructor can
/// take its parts with it then, since they may belong to other objects that it led to.
///
/// | Word | Witness |
/// |---|---|
/// | 0 | None is needed: the part lies inside a value that is never dropped |
/// | odd | The whole's header, which is one less than this many bytes before its value |
/// | even | An ephemeron at this address, whose key is the whole |
#[derive(Clone, Copy, PartialEq, Eq)]
struct Witness(usize);

impl Witness {
    const NONE: Self = Self(0);

    #[inline]
    fn header(header: &Header, whole: NonNull<u8>) -> Self {
        Self(whole.addr().get() - ptr::from_ref(header).addr() + 1)
    }

    #[track_caller]
    fn ephemeron(whole: NonNull<u8>) -> Self {
        let whole = Gc::from_tagged(whole);
        Self(ptr::from_ref(or_panic(Link::new(whole, whole)).ephemeron()).addr())
    }

    #[inline(always)]
    fn saw_death(self, whole: NonNull<u8>) -> bool {
        match self.0 {
            0 => false,
            // SAFETY: the part keeps the whole's cell, which has its header there.
            odd if odd & 1 == 1 => unsafe {
                Header::of(whole.addr().get() + 1 - odd).was_unreachable()
            },
            // SAFETY: the part keeps the ephemeron.
            even => unsafe { Ephemeron::at(even) }.is_cleared(),
        }
    }
}

// With a `T` that is not `'static`, `select` could return a borrow of something that it captured.
impl<T: ?Sized + 'static> Part<T> {
    /// A handle to what `select` borrows from this part.
    #[inline]
    #[track_caller]
    pub fn map<U: ?Sized + 'static>(this: Self, select: impl FnOnce(&T) -> &U) -> Part<U> {
        this.narrow(select(&this))
    }

    /// As [`map`](Self::map), for a part that may not be there. If not, it gives `this` back.
    ///
    /// ```
    /// use besom::{Gc, Part};
    ///
    /// let numbers = Part::from(Gc::new(vec![1, 2]));
    /// assert_eq!(*Part::filter_map(numbers, |numbers| numbers.last()).unwrap(), 2);
    /// assert!(Part::filter_map(numbers, |numbers| numbers.get(2)).is_err());
    /// ```
    #[inline]
    #[track_caller]
    pub fn filter_map<U: ?Sized + 'static>(
        this: Self,
        select: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Part<U>, Self> {
        match select(&this) {
            Some(inner) => Ok(this.narrow(inner)),
            None => Err(this),
        }
    }

    /// `inner` is borrowed from this part.
    #[inline]
    #[track_caller]
    fn narrow<U: ?Sized>(&self, inner: &U) -> Part<U> {
        let value = NonNull::from(inner);
        let is_inside = || {
            let offset = value.addr().get().checked_sub(self.value.addr().get());
            offset.is_some_and(|offset| offset + size_of_val(inner) <= size_of_val::<T>(self))
        };
        let witness = if self.witness == Witness::NONE && !is_inside() {
            Witness::ephemeron(self.whole)
        } else {
            self.witness
        };
        Part {
            value,
            whole: self.whole,
            witness,
        }
    }
}

impl<T: ?Sized> Part<T> {
    /// The part, or `None` if the whole has been found unreachable. See [`Gc::try_get`].
    #[inline(always)]
    pub fn try_get(this: &Self) -> Option<&T> {
        // Optimised code would otherwise keep only the part's address, which may not keep the whole.
        arch::pin(this);
        if this.witness.saw_death(this.whole) {
            return None;
        }
        // SAFETY: a shared borrow from a value stays good until that value, or an object that it
        // leads to, is dropped. That takes a collection that finds the whole unreachable; there has
        // been none, and this handle stays in memory for as long as it is borrowed.
        Some(unsafe { this.value.as_ref() })
    }

    pub(super) fn as_ptr(this: &Self) -> *const T {
        this.value.as_ptr()
    }
}

/// The whole value, as a part. Like a dereference, it panics if the object is dead.
impl<T: ?Sized> From<Gc<T>> for Part<T> {
    #[inline]
    #[track_caller]
    fn from(handle: Gc<T>) -> Self {
        let value = NonNull::from(&*handle);
        let whole = value.cast();
        // An object that was abandoned and has been found again is never dropped.
        let header = handle.header().filter(|header| !header.was_unreachable());
        Self {
            value,
            whole,
            witness: header.map_or(Witness::NONE, |header| Witness::header(header, whole)),
        }
    }
}
