//! Making handles from strings, slices, boxes and other handles.

use std::any::Any;
use std::borrow::Cow;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::Gc;
use super::object::{create_unsized, is_pointer_free, or_panic};
use crate::by_value::from_values;

from_values!(Gc);

impl<T: ?Sized + 'static> From<Box<T>> for Gc<T> {
    #[track_caller]
    fn from(value: Box<T>) -> Self {
        // SAFETY: the box is freed below without dropping what it held.
        let moved = or_panic(unsafe { create_unsized(&raw const *value, false) });
        // SAFETY: `ManuallyDrop` has the layout of what it wraps.
        drop(unsafe { Box::from_raw(Box::into_raw(value) as *mut ManuallyDrop<T>) });
        Self::from_tagged(moved)
    }
}

impl<T: 'static> From<Vec<T>> for Gc<[T]> {
    #[track_caller]
    fn from(mut elements: Vec<T>) -> Self {
        // SAFETY: the vector forgets its elements once they have been copied.
        unsafe {
            let moved = or_panic(create_unsized::<[T]>(
                elements.as_slice(),
                is_pointer_free::<T>(),
            ));
            elements.set_len(0);
            Self::from_tagged(moved)
        }
    }
}

impl<T: Clone + 'static> From<&[T]> for Gc<[T]> {
    #[track_caller]
    fn from(elements: &[T]) -> Self {
        elements.to_vec().into()
    }
}

impl<T: 'static, const N: usize> From<[T; N]> for Gc<[T]> {
    #[track_caller]
    fn from(elements: [T; N]) -> Self {
        // SAFETY: the array is forgotten once it has been copied.
        let moved = or_panic(unsafe { create_unsized::<[T]>(&elements, is_pointer_free::<T>()) });
        std::mem::forget(elements);
        Self::from_tagged(moved)
    }
}

impl From<&str> for Gc<str> {
    #[track_caller]
    fn from(text: &str) -> Self {
        // SAFETY: text is plain bytes.
        Self::from_tagged(or_panic(unsafe { create_unsized(text, true) }))
    }
}

impl From<String> for Gc<str> {
    #[track_caller]
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<Cow<'_, str>> for Gc<str> {
    #[track_caller]
    fn from(text: Cow<'_, str>) -> Self {
        (&*text).into()
    }
}

macro_rules! downcast {
    ($($any:ty),*) => {$(
        impl Gc<$any> {
            /// The same handle with the type that its value has, if that is `T`. Like a dereference,
            /// it panics if the object is dead.
            ///
            /// ```
            /// use besom::{Gc, unsize};
            /// use std::any::Any;
            ///
            #[doc = concat!("let any = unsize!(Gc::new(7u8) => ", stringify!($any), ");")]
            /// assert!(any.downcast::<char>().is_err());
            /// assert_eq!(*any.downcast::<u8>().unwrap(), 7);
            /// ```
            #[track_caller]
            pub fn downcast<T: Any>(self) -> Result<Gc<T>, Self> {
                // A `T` that was boxed has a header even without drop glue. Its handle need not look
                // there, since dropping leaves such a value as it was.
                let value = (*self).downcast_ref::<T>().ok_or(self)?;
                Ok(Gc::from_tagged(self.pointer.cast().with_addr(NonNull::from(value).addr())))
            }
        }
    )*};
}

downcast!(dyn Any, dyn Any + Send, dyn Any + Send + Sync);
