//! Making handles from strings, slices, boxes and other handles.

use std::borrow::Cow;
use std::ffi::{CStr, CString, OsStr, OsString};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use super::Handle;
use crate::by_value::from_values;

from_values!(Handle);

impl<T: ?Sized + 'static> From<Box<T>> for Handle<T> {
    #[track_caller]
    fn from(value: Box<T>) -> Self {
        // SAFETY: the box is freed without dropping what it held, since `ManuallyDrop` has the same layout.
        unsafe {
            let handle = Self::move_from(&raw const *value);
            drop(Box::from_raw(Box::into_raw(value) as *mut ManuallyDrop<T>));
            handle
        }
    }
}

impl<T: 'static> From<Vec<T>> for Handle<[T]> {
    #[track_caller]
    fn from(mut elements: Vec<T>) -> Self {
        // SAFETY: the vector forgets its elements once they have been moved.
        unsafe {
            let handle = Self::move_from(elements.as_slice());
            elements.set_len(0);
            handle
        }
    }
}

impl<T: 'static, const N: usize> From<[T; N]> for Handle<[T]> {
    #[track_caller]
    fn from(elements: [T; N]) -> Self {
        crate::unsize!(Handle::new(elements) => [T])
    }
}

impl<T: Clone + 'static> From<&[T]> for Handle<[T]> {
    #[track_caller]
    fn from(elements: &[T]) -> Self {
        if std::mem::needs_drop::<T>() {
            // If a clone panics, the vector drops those that were made.
            return elements.to_vec().into();
        }
        let mut handle = Self::new_uninit_slice(elements.len());
        let places = Handle::get_mut(&mut handle).expect("it is new");
        places.write_clone_of_slice(elements);
        // SAFETY: each element has been written.
        unsafe { handle.assume_init() }
    }
}

impl<T: Clone + 'static> From<&mut [T]> for Handle<[T]> {
    #[track_caller]
    fn from(elements: &mut [T]) -> Self {
        Self::from(&*elements)
    }
}

macro_rules! from_strings {
    ($($borrowed:ty, $owned:ty;)*) => {$(
        impl From<&$borrowed> for Handle<$borrowed> {
            #[inline]
            #[track_caller]
            fn from(text: &$borrowed) -> Self {
                // SAFETY: it is plain bytes, which may be copied.
                unsafe { Self::move_from(text) }
            }
        }

        impl From<&mut $borrowed> for Handle<$borrowed> {
            #[inline]
            #[track_caller]
            fn from(text: &mut $borrowed) -> Self {
                Self::from(&*text)
            }
        }

        impl From<$owned> for Handle<$borrowed> {
            #[inline]
            #[track_caller]
            fn from(text: $owned) -> Self {
                Self::from(&*text)
            }
        }
    )*};
}

from_strings! {
    str, String;
    CStr, CString;
    OsStr, OsString;
    Path, PathBuf;
}

impl<'a, B> From<Cow<'a, B>> for Handle<B>
where
    B: ?Sized + ToOwned,
    Self: From<&'a B> + From<B::Owned>,
{
    #[track_caller]
    fn from(value: Cow<'a, B>) -> Self {
        match value {
            Cow::Borrowed(borrowed) => borrowed.into(),
            Cow::Owned(owned) => owned.into(),
        }
    }
}

impl From<Handle<str>> for Handle<[u8]> {
    fn from(text: Handle<str>) -> Self {
        let bytes = Handle::as_ptr(&text) as *const [u8];
        // SAFETY: text is bytes. They can be changed only once no handle takes them for text.
        unsafe { text.__unsize(bytes) }
    }
}

impl<T, const N: usize> TryFrom<Handle<[T]>> for Handle<[T; N]> {
    type Error = Handle<[T]>;

    fn try_from(elements: Handle<[T]>) -> Result<Self, Handle<[T]>> {
        if Handle::as_ptr(&elements).len() != N {
            return Err(elements);
        }
        // SAFETY: the layout is the same, and the count passes on.
        Ok(unsafe { Self::from_raw(Handle::as_ptr(&ManuallyDrop::new(elements)).cast()) })
    }
}

impl Default for Handle<CStr> {
    #[track_caller]
    fn default() -> Self {
        c"".into()
    }
}

impl<T: ?Sized> Default for std::pin::Pin<Handle<T>>
where
    Handle<T>: Default,
{
    #[track_caller]
    fn default() -> Self {
        // SAFETY: as in `pin`. Each `default` makes a new value, which has no other handle.
        unsafe { Self::new_unchecked(Handle::default()) }
    }
}
