//! A field that leaves no byte of its words as it was.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::mem::{ManuallyDrop, needs_drop};
use std::ops::{Deref, DerefMut};

/// A `T`, with zeros after it that fill `WORDS` words.
///
/// A short variant of an enum leaves the rest of the enum's bytes as they were, often with an old
/// handle in them. Stored in an object, that keeps an earlier object, which may keep one before it, and
/// so on without end. Give each short variant a `Filled` that is as long as the longest variant:
///
/// ```
/// use besom::{Filled, Gc};
///
/// #[derive(Clone, Copy)]
/// enum Value {
///     Nil(Filled<()>),
///     Bool(Filled<bool>),
///     Number(f64),
///     Pair(Gc<(Value, Value)>),
/// }
///
/// let is_true = |value| match value {
///     Value::Nil(_) => false,
///     Value::Bool(truth) => *truth,
///     _ => true,
/// };
/// assert!(!is_true(Value::Bool(false.into())));
/// ```
///
/// Beside a wide handle, such as a `Gc<str>`, the others need two words: `Filled<f64, 2>`. A
/// `Filled<(), N>` can also follow a variant's own fields, if those are whole words. That is the way for a
/// field with drop glue, which a `Filled` refuses when the program is built, as it does a `T` that does
/// not fit. Gaps inside the `T` itself are not filled.
///
/// `docs/stale-words.md` has the other ways in which garbage chains.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Filled<T, const WORDS: usize = 1>(Room<T, WORDS>);

/// A copy of a union keeps each byte that belongs to any of its fields.
#[repr(C)]
union Room<T, const WORDS: usize> {
    value: ManuallyDrop<T>,
    words: [usize; WORDS],
}

impl<T, const WORDS: usize> Filled<T, WORDS> {
    /// Puts zeros after `value`.
    #[inline(always)]
    pub const fn new(value: T) -> Self {
        const {
            assert!(
                size_of::<T>() <= size_of::<[usize; WORDS]>(),
                "the value does not fit in this Filled: give it more words"
            );
            assert!(
                !needs_drop::<T>(),
                "a Filled never drops its value: keep that in a field of its own, with a Filled<(), N> after it"
            );
        }
        let mut room = Room { words: [0; WORDS] };
        room.value = ManuallyDrop::new(value);
        Self(room)
    }

    /// The value.
    #[inline(always)]
    pub fn into_inner(this: Self) -> T {
        // SAFETY: the room always holds a value.
        ManuallyDrop::into_inner(unsafe { this.0.value })
    }
}

impl<T, const WORDS: usize> Deref for Filled<T, WORDS> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the room always holds a value.
        unsafe { &self.0.value }
    }
}

impl<T, const WORDS: usize> DerefMut for Filled<T, WORDS> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the room always holds a value.
        unsafe { &mut self.0.value }
    }
}

impl<T, const WORDS: usize> From<T> for Filled<T, WORDS> {
    #[inline(always)]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default, const WORDS: usize> Default for Filled<T, WORDS> {
    #[inline(always)]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Clone, const WORDS: usize> Clone for Room<T, WORDS> {
    #[inline(always)]
    fn clone(&self) -> Self {
        // SAFETY: the room always holds a value.
        Filled::new(T::clone(unsafe { &self.value })).0
    }
}

impl<T: Copy, const WORDS: usize> Copy for Room<T, WORDS> {}

impl<T: fmt::Debug, const WORDS: usize> fmt::Debug for Filled<T, WORDS> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, formatter)
    }
}

impl<T: fmt::Display, const WORDS: usize> fmt::Display for Filled<T, WORDS> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, formatter)
    }
}

impl<T: PartialEq, const WORDS: usize> PartialEq for Filled<T, WORDS> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        T::eq(self, other)
    }
}

impl<T: Eq, const WORDS: usize> Eq for Filled<T, WORDS> {}

impl<T: PartialOrd, const WORDS: usize> PartialOrd for Filled<T, WORDS> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        T::partial_cmp(self, other)
    }
}

impl<T: Ord, const WORDS: usize> Ord for Filled<T, WORDS> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        T::cmp(self, other)
    }
}

impl<T: Hash, const WORDS: usize> Hash for Filled<T, WORDS> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        T::hash(self, hasher);
    }
}

#[cfg(feature = "serde")]
impl<T: serde::Serialize, const WORDS: usize> serde::Serialize for Filled<T, WORDS> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        T::serialize(self, serializer)
    }
}

#[cfg(feature = "serde")]
impl<'de, T: serde::Deserialize<'de>, const WORDS: usize> serde::Deserialize<'de>
    for Filled<T, WORDS>
{
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(Self::new)
    }
}
