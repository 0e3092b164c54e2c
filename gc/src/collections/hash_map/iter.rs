//! A map's iterators. Their order is arbitrary.

use std::fmt;

use hashbrown::hash_table;

use super::HashMap;
use crate::collections::table::Table;

/// Takes each entry out of a table that it owns or borrows.
struct Emptying<T> {
    table: T,
    next_slot: usize,
}

/// Defines an iterator that gives `$item` for each `$pair` of the one inside it.
macro_rules! adapts {
    ($(
        $(#[$attribute:meta])*
        $name:ident<$($parameter:tt),+>($inner:ty): $output:ty = |$pair:pat_param| $item:expr;
    )+) => {$(
        $(#[$attribute])*
        pub struct $name<$($parameter),+>($inner);

        impl<$($parameter),+> Iterator for $name<$($parameter),+> {
            type Item = $output;

            #[inline]
            fn next(&mut self) -> Option<$output> {
                let $pair = self.0.next()?;
                Some($item)
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                self.0.size_hint()
            }
        }

        impl<$($parameter),+> ExactSizeIterator for $name<$($parameter),+> {}
        impl<$($parameter),+> std::iter::FusedIterator for $name<$($parameter),+> {}
    )+};
}
pub(in crate::collections) use adapts;

adapts! {
    /// From [`HashMap::iter`].
    Iter<'a, K, V>(hash_table::Iter<'a, (K, V)>): (&'a K, &'a V) = |(key, value)| (key, value);
    /// From [`HashMap::keys`].
    Keys<'a, K, V>(Iter<'a, K, V>): &'a K = |(key, _)| key;
    /// From [`HashMap::values`].
    Values<'a, K, V>(Iter<'a, K, V>): &'a V = |(_, value)| value;
    /// From [`HashMap::iter_mut`].
    #[derive(Debug)]
    IterMut<'a, K, V>(hash_table::IterMut<'a, (K, V)>): (&'a K, &'a mut V) = |(key, value)| (key, value);
    /// From [`HashMap::values_mut`].
    #[derive(Debug)]
    ValuesMut<'a, K, V>(IterMut<'a, K, V>): &'a mut V = |(_, value)| value;
    /// From [`HashMap::into_iter`](IntoIterator::into_iter).
    IntoIter<K, V>(Emptying<Table<K, V>>): (K, V) = |pair| pair;
    /// From [`HashMap::into_keys`].
    #[derive(Debug)]
    IntoKeys<K, V>(IntoIter<K, V>): K = |(key, _)| key;
    /// From [`HashMap::into_values`].
    #[derive(Debug)]
    IntoValues<K, V>(IntoIter<K, V>): V = |(_, value)| value;
    /// From [`HashMap::drain`].
    Drain<'a, K, V>(Emptying<&'a mut Table<K, V>>): (K, V) = |pair| pair;
}

/// Lets iterators that only borrow be cloned, and show the items that they have left.
macro_rules! shares_a_borrow {
    ($($name:ident<$($parameter:ident),+>: $($shown:ident),+;)+) => {$(
        impl<$($parameter),+> Clone for $name<'_, $($parameter),+> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<$($parameter),+> fmt::Debug for $name<'_, $($parameter),+> where $($shown: fmt::Debug),+ {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.debug_list().entries(self.clone()).finish()
            }
        }
    )+};
}
pub(in crate::collections) use shares_a_borrow;

shares_a_borrow! {
    Iter<K, V>: K, V;
    Keys<K, V>: K;
    Values<K, V>: V;
}

macro_rules! empties {
    ($($table:ty => $name:ty;)+) => {$(
        impl<K, V> Emptying<$table> {
            fn next(&mut self) -> Option<(K, V)> {
                self.table.extract_next(&mut self.next_slot, |_, _| true)
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                (self.table.len(), Some(self.table.len()))
            }
        }

        impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.debug_list().entries(self.0.table.entries()).finish()
            }
        }
    )+};
}

empties! {
    Table<K, V> => IntoIter<K, V>;
    &mut Table<K, V> => Drain<'_, K, V>;
}

impl<K, V> Drop for Drain<'_, K, V> {
    fn drop(&mut self) {
        self.0.table.clear();
    }
}

/// From [`HashMap::extract_if`].
#[must_use = "it removes only the entries that it is asked for"]
pub struct ExtractIf<'a, K, V, F> {
    table: &'a mut Table<K, V>,
    next_slot: usize,
    is_wanted: F,
}

impl<K, V, F: FnMut(&K, &mut V) -> bool> Iterator for ExtractIf<'_, K, V, F> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.table
            .extract_next(&mut self.next_slot, &mut self.is_wanted)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.table.len()))
    }
}

impl<K, V, F> fmt::Debug for ExtractIf<'_, K, V, F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ExtractIf").finish_non_exhaustive()
    }
}

impl<K, V, S> HashMap<K, V, S> {
    /// The keys with their values.
    #[inline]
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter(self.table.entries().iter())
    }

    /// The keys with their values, which can be changed.
    #[inline]
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut(self.table.entries_mut().iter_mut())
    }

    /// The keys.
    pub fn keys(&self) -> Keys<'_, K, V> {
        Keys(self.iter())
    }

    /// The values.
    pub fn values(&self) -> Values<'_, K, V> {
        Values(self.iter())
    }

    /// The values, to change.
    pub fn values_mut(&mut self) -> ValuesMut<'_, K, V> {
        ValuesMut(self.iter_mut())
    }

    /// Moves the keys out.
    pub fn into_keys(self) -> IntoKeys<K, V> {
        IntoKeys(self.into_iter())
    }

    /// Moves the values out.
    pub fn into_values(self) -> IntoValues<K, V> {
        IntoValues(self.into_iter())
    }

    /// Removes every entry, whether the iterator is used up or not.
    pub fn drain(&mut self) -> Drain<'_, K, V> {
        Drain(Emptying {
            table: &mut self.table,
            next_slot: 0,
        })
    }

    /// An iterator that removes each entry for which `is_wanted` holds, as it comes to it.
    pub fn extract_if<F: FnMut(&K, &mut V) -> bool>(
        &mut self,
        is_wanted: F,
    ) -> ExtractIf<'_, K, V, F> {
        ExtractIf {
            table: &mut self.table,
            next_slot: 0,
            is_wanted,
        }
    }
}

impl<K, V, S> IntoIterator for HashMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        IntoIter(Emptying {
            table: self.table,
            next_slot: 0,
        })
    }
}

impl<'a, K, V, S> IntoIterator for &'a HashMap<K, V, S> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K, V, S> IntoIterator for &'a mut HashMap<K, V, S> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}
