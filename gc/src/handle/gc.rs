//! The handle.

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr::{self, NonNull};

use super::Part;
use super::Weak;
use super::object::{self, OutOfMemory, or_panic};
use super::unfinished::Unfinished;
use crate::collector::pieces;
use crate::heap::Kind;
use crate::local::Header;
use crate::platform::arch;
use crate::runtime;
use crate::unsize::Unsize;

/// A `dyn Trait` may have a destructor or not. This bit of a wide handle's address says "not", and
/// so that there is no header to look at.
const HEADERLESS: usize = 1;

/// A handle to a value in the collected heap. It is `Copy`, and the size of a pointer.
///
/// The value lives while any handle to it, or any reference into it, can be reached. Like
/// [`Rc`](std::rc::Rc), it gives shared access, and its functions are called as `Gc::name(&handle)`
/// so as not to hide the value's methods.
///
/// ```
/// use besom::Gc;
/// use std::cell::Cell;
///
/// let counter = Gc::new(Cell::new(1));
/// let copy = counter;
/// copy.set(2);
/// assert_eq!(counter.get(), 2);
///
/// let name: Gc<str> = "besom".into();
/// let squares: Gc<[u32]> = (1..4).map(|n| n * n).collect();
/// assert_eq!((&*name, &*squares), ("besom", &[1, 4, 9][..]));
/// ```
///
/// # Panics
///
/// Making one panics if memory is out ([`try_new`](Self::try_new) does not). Dereferencing panics if
/// the object is dead ([`try_get`](Self::try_get) does not), which only a destructor, or code that a
/// destructor gave the handle to, can see.
#[repr(transparent)]
pub struct Gc<T: ?Sized> {
    pub(super) pointer: NonNull<T>,
    value: PhantomData<T>,
}

// SAFETY: as for `Arc`: a handle shares the value between threads.
unsafe impl<T: ?Sized + Send + Sync> Send for Gc<T> {}
// SAFETY: as above, since a handle can be copied out of a reference.
unsafe impl<T: ?Sized + Send + Sync> Sync for Gc<T> {}

impl<T: 'static> Gc<T> {
    /// Moves `value` into the heap. Its destructor, if it has one, will run on this thread; so if it
    /// outlives this thread, it is never dropped. The feature `drop-anywhere` mends that for `Send` values.
    #[inline(always)]
    #[track_caller]
    pub fn new(value: T) -> Self {
        or_panic(Self::try_new(value))
    }

    /// As [`new`](Self::new), but if memory is out it drops `value` and returns an error.
    #[inline(always)]
    #[track_caller]
    pub fn try_new(value: T) -> Result<Self, OutOfMemory> {
        // SAFETY: it is not shared.
        unsafe { object::create(value, false) }.map(Self::from_tagged)
    }

    /// As [`new`](Self::new), but any thread may run the destructor. Use it for a value that may
    /// outlive this thread.
    #[inline]
    #[track_caller]
    pub fn new_shared(value: T) -> Self
    where
        T: Send,
    {
        or_panic(Self::try_new_shared(value))
    }

    /// As [`new_shared`](Self::new_shared), but if memory is out it drops `value` and returns an error.
    #[inline]
    #[track_caller]
    pub fn try_new_shared(value: T) -> Result<Self, OutOfMemory>
    where
        T: Send,
    {
        // SAFETY: `T` is `Send`.
        unsafe { object::create(value, true) }.map(Self::from_tagged)
    }

    /// Makes an object whose value holds a [`Weak`] to the object itself. That upgrades only once
    /// `build` has returned, and never if it panics.
    ///
    /// ```
    /// use besom::{Gc, Weak};
    ///
    /// struct Widget { me: Weak<Widget> }
    ///
    /// let widget = Gc::new_cyclic(|&me| Widget { me });
    /// assert!(Gc::ptr_eq(&widget.me.upgrade().unwrap(), &widget));
    /// ```
    #[track_caller]
    pub fn new_cyclic(build: impl FnOnce(&Weak<T>) -> T) -> Self {
        let mut object = or_panic(Unfinished::new());
        let value = build(&or_panic(object.weak()));
        object.finish(value)
    }
}

impl<T: ?Sized> Gc<T> {
    const MAY_BE_TAGGED: bool = needs_drop::<T>() && size_of::<*const T>() > size_of::<usize>();
    /// The bits of the address that may be a tag.
    pub(super) const TAG_MASK: usize = if Self::MAY_BE_TAGGED { HEADERLESS } else { 0 };

    #[inline(always)]
    pub(super) fn from_tagged(pointer: NonNull<T>) -> Self {
        Self {
            pointer,
            value: PhantomData,
        }
    }

    /// # Safety
    /// `value` is the value of an object, which has a header or not as stated.
    #[inline]
    unsafe fn from_value(value: *const T, has_header: bool) -> Self {
        let tag = if Self::MAY_BE_TAGGED && !has_header {
            pieces::TAGGED_HANDLE_MADE.set();
            HEADERLESS
        } else {
            0
        };
        // SAFETY: objects are not at address 0.
        Self::from_tagged(unsafe {
            NonNull::new_unchecked(value.cast_mut().map_addr(|address| address | tag))
        })
    }

    #[inline(always)]
    fn has_header(self) -> bool {
        needs_drop::<T>() && !(Self::MAY_BE_TAGGED && self.pointer.addr().get() & HEADERLESS != 0)
    }

    #[inline(always)]
    pub(super) fn header(&self) -> Option<&Header> {
        if !self.has_header() {
            return None;
        }
        // SAFETY: the object's memory lasts while a handle does, and it has a header at this offset.
        Some(unsafe {
            let offset = object::value_offset(align_of_val(self.pointer.as_ref()));
            Header::of(self.pointer.addr().get() - offset)
        })
    }

    #[inline(always)]
    pub(super) fn is_dead(self) -> bool {
        matches!(self.header(), Some(header) if header.is_dead())
    }

    /// Lets any thread run the destructor, as if the object came from [`new_shared`](Self::new_shared),
    /// and returns the handle. This is the shared form of every other way of making one. Any thread
    /// may call it, even after the one that made the object has ended.
    ///
    /// ```
    /// use besom::{Gc, unsize};
    ///
    /// let words: Gc<[String]> = Gc::share("a b".split(' ').map(String::from).collect());
    /// let task = Gc::share(unsize!(Gc::new(move || words.len()) => dyn Fn() -> usize + Send));
    /// assert_eq!(task(), 2);
    /// ```
    pub fn share(this: Self) -> Self
    where
        T: Send,
    {
        arch::pin(&this);
        if let Some(header) = this.header() {
            // SAFETY: `T` is `Send`, and the handle is pinned.
            unsafe { header.share() };
        }
        this
    }

    /// The value, or `None` if the object is dead: it was found unreachable, and its destructor has
    /// run or is due. A destructor uses this to look at neighbours that may have died with it.
    #[inline(always)]
    pub fn try_get(this: &Self) -> Option<&T> {
        // Optimised code might keep only what it derives from the value, such as the address of a
        // `String`'s buffer. The object would look dead, and be dropped under the borrow.
        arch::pin(this);
        let this = *this;
        // SAFETY: the value is not dropped before it is flagged dead, which takes a collection that
        // finds no handle; and this one stays in memory for as long as it is borrowed.
        (!this.is_dead()).then(|| unsafe { &*Self::as_ptr(&this) })
    }

    /// The address of the value. It keeps the object alive just as the handle does.
    #[inline(always)]
    pub fn as_ptr(this: &Self) -> *const T {
        let pointer = this.pointer.as_ptr();
        if Self::MAY_BE_TAGGED {
            pointer.map_addr(|address| address & !HEADERLESS)
        } else {
            pointer
        }
    }

    /// The handle whose [`as_ptr`](Self::as_ptr) is `value`.
    ///
    /// # Safety
    /// `value` came from `as_ptr` on a `Gc<T>`, and the object has been kept alive since. Or `T` has
    /// no drop glue, and `value` points to a valid `T` in memory from [`gc_alloc`](crate::gc_alloc).
    #[inline]
    pub unsafe fn from_ptr(value: *const T) -> Self {
        pieces::HANDLE_MADE.set();
        let is_droppable = || {
            runtime::get()
                .heap
                .block_at(value.addr())
                .is_some_and(|block| block.kind == Kind::Droppable)
        };
        // SAFETY: the caller promises that it is an object's value.
        unsafe { Self::from_value(value, !Self::MAY_BE_TAGGED || is_droppable()) }
    }

    /// Whether the two handles are to the same object.
    #[inline]
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        ptr::addr_eq(Self::as_ptr(this), Self::as_ptr(other))
    }

    /// A handle that does not keep the object alive. A dead object gives [`Weak::new`].
    #[track_caller]
    pub fn downgrade(this: &Self) -> Weak<T> {
        or_panic(Self::try_downgrade(this))
    }

    /// As [`downgrade`](Self::downgrade), but returns an error if memory is out.
    pub fn try_downgrade(this: &Self) -> Result<Weak<T>, OutOfMemory> {
        Weak::to(*this)
    }

    /// The working part of [`unsize!`](crate::unsize).
    ///
    /// # Safety
    /// `value` is the address of the handle's value, after a coercion.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn __unsize<U: ?Sized>(self, value: *const U) -> Gc<U> {
        // SAFETY: it is the same object.
        unsafe { Gc::from_value(value, self.has_header()) }
    }
}

impl<T: ?Sized + 'static> Gc<T> {
    /// A handle to what `select` borrows from the value. See [`Part`].
    #[inline]
    #[track_caller]
    pub fn project<U: ?Sized + 'static>(this: Self, select: impl FnOnce(&T) -> &U) -> Part<U> {
        Part::map(this.into(), select)
    }
}

impl<T: ?Sized> Unsize for Gc<T> {
    type Value = T;

    #[inline]
    fn address(&self) -> *const T {
        Self::as_ptr(self)
    }
}
