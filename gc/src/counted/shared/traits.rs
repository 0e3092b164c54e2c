//! The standard traits, which go by the value.

use std::fmt;

use super::Handle;
use crate::by_value::by_value;
use crate::probe::is_eq;

by_value!(
    Handle,
    "this counted {} is dead: it lay on a cycle that was unreachable, and it has been dropped \
     or soon will be; try_get checks for that"
);

/// If `T` is `Eq`, two handles to the same value are equal without a look at it.
impl<T: ?Sized + PartialEq> PartialEq for Handle<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        Self::ptr_eq(self, other) && is_eq::<T>() || **self == **other
    }
}

/// A dead value is shown as `(dead)`, so that a destructor can print what it holds.
impl<T: ?Sized + fmt::Debug> fmt::Debug for Handle<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::try_get(self) {
            Some(value) => value.fmt(formatter),
            None => formatter.write_str("(dead)"),
        }
    }
}

impl<T: ?Sized> fmt::Pointer for Handle<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        Self::as_ptr(self).fmt(formatter)
    }
}

#[cfg(any(unix, target_os = "wasi"))]
mod descriptors {
    use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

    use super::Handle;

    impl<T: ?Sized + AsFd> AsFd for Handle<T> {
        fn as_fd(&self) -> BorrowedFd<'_> {
            (**self).as_fd()
        }
    }

    impl<T: AsRawFd> AsRawFd for Handle<T> {
        fn as_raw_fd(&self) -> RawFd {
            (**self).as_raw_fd()
        }
    }
}

#[cfg(windows)]
mod descriptors {
    use std::os::windows::io::{AsHandle, AsSocket, BorrowedHandle, BorrowedSocket};

    use super::Handle;

    impl<T: ?Sized + AsHandle> AsHandle for Handle<T> {
        fn as_handle(&self) -> BorrowedHandle<'_> {
            (**self).as_handle()
        }
    }

    impl<T: AsSocket> AsSocket for Handle<T> {
        fn as_socket(&self) -> BorrowedSocket<'_> {
            (**self).as_socket()
        }
    }
}
