//! The standard traits of `Gc` and `Part`. As with `Rc`, they go by the value.

use std::cell::RefCell;
use std::error::Error;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::trail::{Cut, Trail, TrailStep};
use super::{Gc, Part};
use crate::by_value::by_value;

/// With `{:#?}`, each piece of indentation passes through every level above it, so the time grows
/// as the cube of the depth.
const MAX_PRETTY_DEPTH: usize = 256;

fn debug<T: ?Sized + fmt::Debug>(
    value: Option<&T>,
    formatter: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    thread_local!(static TRAIL: RefCell<Trail> = const { Trail::new() });
    let Some(value) = value else {
        return formatter.write_str("(dead)");
    };
    let max_depth = if formatter.alternate() {
        MAX_PRETTY_DEPTH
    } else {
        usize::MAX
    };
    match TrailStep::take(&TRAIL, value, max_depth) {
        Ok(_inside) => value.fmt(formatter),
        Err(Cut::Cycle) => formatter.write_str("(cycle)"),
        Err(Cut::Repeat) => formatter.write_str("(shown above)"),
        Err(Cut::TooDeep) => formatter.write_str("(too deep)"),
    }
}

macro_rules! standard_traits {
    ($handle:ident, $if_dead:literal) => {
        by_value!($handle, $if_dead);

        impl<T: ?Sized> Copy for $handle<T> {}

        impl<T: ?Sized> Clone for $handle<T> {
            #[inline(always)]
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<T: ?Sized + RefUnwindSafe> UnwindSafe for $handle<T> {}

        impl<T: ?Sized + PartialEq> PartialEq for $handle<T> {
            fn eq(&self, other: &Self) -> bool {
                **self == **other
            }
        }

        /// Where it cannot show the value, it shows one of these:
        ///
        /// | Mark | The value |
        /// |---|---|
        /// | `(cycle)` | is one that this is a part of |
        /// | `(shown above)` | has been shown, with one of these marks other than `(dead)` in it |
        /// | `(too deep)` | would overflow the stack; or, with `{:#?}`, is more than 256 handles down |
        /// | `(dead)` | is dead, as a destructor that prints itself may find |
        impl<T: ?Sized + fmt::Debug> fmt::Debug for $handle<T> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                debug(Self::try_get(self), formatter)
            }
        }

        impl<T: ?Sized> fmt::Pointer for $handle<T> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                Self::as_ptr(self).cast::<u8>().fmt(formatter)
            }
        }

        impl<T: ?Sized + Error> Error for $handle<T> {
            fn source(&self) -> Option<&(dyn Error + 'static)> {
                (**self).source()
            }
        }
    };
}

standard_traits!(
    Gc,
    "this Gc<{}> is dead: it was unreachable, and its destructor has run or is due; Gc::try_get checks for that"
);
standard_traits!(
    Part,
    "this Part<{}> is dead: the object that it was taken from was unreachable; Part::try_get checks for that"
);
