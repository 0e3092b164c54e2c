//! The standard traits that are the same for several sorts of handle.

/// Has a handle, which must have `try_get` and `PartialEq`, lend, order, hash and show its value.
/// Using a dead one panics with the message `$if_dead`, in which `{}` is the value's type.
macro_rules! by_value {
    ($handle:ident, $if_dead:literal) => {
        /// It panics if the value is dead. See [`try_get`](Self::try_get).
        impl<T: ?Sized> std::ops::Deref for $handle<T> {
            type Target = T;

            #[inline(always)]
            #[track_caller]
            fn deref(&self) -> &T {
                #[cold]
                #[inline(never)]
                #[track_caller]
                fn dead(name: &str) -> ! {
                    panic!($if_dead, name)
                }
                match Self::try_get(self) {
                    Some(value) => value,
                    None => dead(std::any::type_name::<T>()),
                }
            }
        }

        impl<T: ?Sized> Unpin for $handle<T> {}

        impl<T: ?Sized> AsRef<T> for $handle<T> {
            #[inline]
            #[track_caller]
            fn as_ref(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized> std::borrow::Borrow<T> for $handle<T> {
            #[inline]
            #[track_caller]
            fn borrow(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized + Eq> Eq for $handle<T> {}

        impl<T: ?Sized + PartialOrd> PartialOrd for $handle<T> {
            #[inline]
            fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
                (**self).partial_cmp(other)
            }
        }

        impl<T: ?Sized + Ord> Ord for $handle<T> {
            #[inline]
            fn cmp(&self, other: &Self) -> std::cmp::Ordering {
                (**self).cmp(other)
            }
        }

        impl<T: ?Sized + std::hash::Hash> std::hash::Hash for $handle<T> {
            #[inline]
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                (**self).hash(state);
            }
        }

        impl<T: ?Sized + std::fmt::Display> std::fmt::Display for $handle<T> {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(formatter)
            }
        }
    };
}
pub(crate) use by_value;

/// Gives a handle the conversions and the defaults that need only its `new`, and its conversions from a
/// `Vec`, an array and a `&str`.
macro_rules! from_values {
    ($handle:ident) => {
        impl<T: 'static> From<T> for $handle<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        /// The elements are gathered in a `Vec` first, so a panic drops exactly those that were made.
        impl<T: 'static> FromIterator<T> for $handle<[T]> {
            #[track_caller]
            fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
                Vec::from_iter(elements).into()
            }
        }

        impl<T: Default + 'static> Default for $handle<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T: 'static> Default for $handle<[T]> {
            #[track_caller]
            fn default() -> Self {
                Self::from([])
            }
        }

        impl Default for $handle<str> {
            #[track_caller]
            fn default() -> Self {
                "".into()
            }
        }
    };
}
pub(crate) use from_values;
