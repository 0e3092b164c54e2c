//! Using, copying and dropping a strong handle.

use std::any::Any;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use super::{AnyValue, Handle, SHARING, Weak};
use crate::counted::cell::CellPointer;
use crate::counted::memory;
use crate::unsize::Unsize;

impl<T: ?Sized> Handle<T> {
    /// # Safety
    /// The caller hands over a strong count of the cell.
    #[inline(always)]
    pub(super) unsafe fn from_cell(cell: CellPointer<T>) -> Self {
        Self {
            cell,
            value: PhantomData,
        }
    }

    /// The value, or `None` if it is dead: it lay on a cycle that was found unreachable, and has been
    /// dropped or soon will be. A destructor uses this to look at what may have died with it.
    #[inline(always)]
    pub fn try_get(this: &Self) -> Option<&T> {
        // Optimised code that never drops the handle might keep only what it derives from the value.
        memory::pin(this);
        if memory::is_dead(this.cell) {
            return None;
        }
        // SAFETY: the value lasts while a handle does, unless it is flagged dead. That takes a collection
        // that finds no handle, and this one stays in memory for as long as it is borrowed.
        Some(unsafe { &*this.cell.value() })
    }

    /// Exempts the value from collection for good, along with all that it holds. Its last handle still
    /// drops it. Use this for a value that is meant to keep itself alive, and for one that lies on a cycle
    /// and is held from where the collector cannot see.
    #[inline]
    pub fn keep(this: &Self) {
        this.cell.header().state.keep();
    }

    /// A handle that does not keep the value.
    #[inline]
    #[must_use]
    pub fn downgrade(this: &Self) -> Weak<T> {
        this.cell.header().counts.add_weak(SHARING);
        Weak {
            cell: this.cell.disguise(),
        }
    }

    /// How many strong handles the value has.
    #[inline]
    pub fn strong_count(this: &Self) -> usize {
        this.cell.header().counts.strong()
    }

    /// How many weak handles it has.
    #[inline]
    pub fn weak_count(this: &Self) -> usize {
        this.cell.header().counts.weak()
    }

    /// Whether the two handles are to the same value.
    #[inline]
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        this.cell.start() == other.cell.start()
    }

    /// The address of the value.
    #[inline]
    pub fn as_ptr(this: &Self) -> *const T {
        this.cell.value()
    }

    /// Turns the handle into a pointer that holds its count. It also does [`keep`](Self::keep), which
    /// [`from_raw`](Self::from_raw) does not undo.
    #[inline]
    #[must_use = "the value is leaked unless the pointer becomes a handle again"]
    pub fn into_raw(this: Self) -> *const T {
        Self::keep(&this);
        Self::as_ptr(&ManuallyDrop::new(this))
    }

    /// The reverse of [`into_raw`](Self::into_raw).
    ///
    /// # Safety
    /// `value` came from `into_raw` of this same sort of handle, for a value with the layout of this `T`,
    /// which it is valid as. The handle takes over one strong count.
    #[inline]
    pub unsafe fn from_raw(value: *const T) -> Self {
        // SAFETY: by the caller's promise.
        unsafe { Self::from_cell(CellPointer::around(value)) }
    }

    /// Adds a strong count.
    ///
    /// # Safety
    /// `value` came from [`into_raw`](Self::into_raw), and has a strong count throughout.
    #[inline]
    pub unsafe fn increment_strong_count(value: *const T) {
        // SAFETY: by the caller's promise.
        let cell = unsafe { CellPointer::around(value) };
        cell.header().counts.add_strong(SHARING);
    }

    /// Gives up a strong count, and drops the value if it was the last.
    ///
    /// # Safety
    /// As for [`from_raw`](Self::from_raw).
    #[inline]
    pub unsafe fn decrement_strong_count(value: *const T) {
        // SAFETY: the caller's promise is the same.
        drop(unsafe { Self::from_raw(value) });
    }

    /// The working part of [`unsize!`](crate::unsize).
    ///
    /// # Safety
    /// `value` is the address of the handle's value, after a coercion.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn __unsize<U: ?Sized + 'static>(self, value: *const U) -> Handle<U> {
        std::mem::forget(self);
        // SAFETY: it is the same cell, and the count passes on.
        unsafe { Handle::from_raw(value) }
    }

    /// Drops the value, and lets the cell go.
    ///
    /// # Safety
    /// The caller has just taken the strong count to zero.
    #[inline(never)]
    pub(super) unsafe fn drop_value(cell: CellPointer<T>) {
        // SAFETY: by the caller's promise, nothing else can reach the value.
        unsafe {
            if memory::may_drop_value(cell) {
                let if_it_panics = Vacated(cell);
                cell.value().drop_in_place();
                // Drop glue would be a call, which this is not.
                std::mem::forget(if_it_panics);
                release(cell);
            }
        }
    }
}

/// A cell whose strong count is zero, and whose value is gone by the time that this is dropped.
pub(super) struct Vacated<T: ?Sized>(pub CellPointer<T>);

impl<T: ?Sized> Drop for Vacated<T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: that is what this type stands for.
        unsafe { release(self.0) }
    }
}

/// Gives up the weak count that the strong handles held together.
///
/// # Safety
/// The strong count is zero, the value is gone, and this is done once.
#[inline(always)]
unsafe fn release<T: ?Sized>(cell: CellPointer<T>) {
    let counts = &cell.header().counts;
    // SAFETY: by the caller's promise, and the cell is freed only with its last count.
    unsafe {
        if counts.has_weak_handles() {
            memory::clear_value(cell);
            if !counts.remove_weak(SHARING) {
                return;
            }
        }
        memory::free(cell);
    }
}

impl Handle<AnyValue> {
    #[track_caller]
    pub(crate) fn downcast_to<T: Any>(self) -> Result<Handle<T>, Self> {
        if !(*self).is::<T>() {
            return Err(self);
        }
        let value = Self::as_ptr(&self).cast::<T>();
        // SAFETY: the value is a `T`.
        Ok(unsafe { self.__unsize(value) })
    }
}

impl<T: ?Sized> Clone for Handle<T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        let cell = self.cell;
        cell.header().counts.add_strong(SHARING);
        // SAFETY: the count has just been added.
        unsafe { Self::from_cell(cell) }
    }
}

impl<T: ?Sized> Drop for Handle<T> {
    #[inline(always)]
    fn drop(&mut self) {
        let cell = self.cell;
        self.cell = cell.tombstone();
        if cell.header().counts.remove_strong(SHARING) {
            // SAFETY: that was the last count.
            unsafe { Self::drop_value(cell) }
        }
    }
}

impl<T: ?Sized> Unsize for Handle<T> {
    type Value = T;

    #[inline]
    fn address(&self) -> *const T {
        Self::as_ptr(self)
    }
}
