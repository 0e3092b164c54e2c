//! The atomics, with the operations that the collector uses.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};

use crate::execution::{self, prepare};

/// As in the standard library.
#[track_caller]
pub fn fence(order: Ordering) {
    if execution::is_racing() && execution::keeps_fence() {
        loom::sync::atomic::fence(order);
    }
}

/// The loading half of an ordering.
fn loading(order: Ordering) -> Ordering {
    match order {
        Release => Relaxed,
        AcqRel => Acquire,
        order => order,
    }
}

macro_rules! atomic {
    ($name:ident, $value:ty, $narrow:expr, $($method:ident),*) => {
        #[derive(Debug, Default)]
        #[repr(transparent)]
        #[allow(missing_docs)]
        pub struct $name(std::sync::atomic::$name);

        #[allow(missing_docs)]
        impl $name {
            pub const fn new(value: $value) -> Self {
                Self(std::sync::atomic::$name::new(value))
            }

            /// Does `racing` to the stand-in during a race, and `alone` to the memory before it.
            fn access<R>(
                &self,
                racing: impl FnOnce(&loom::sync::atomic::AtomicU64) -> R,
                alone: impl FnOnce(&std::sync::atomic::$name) -> R,
            ) -> R {
                let address = std::ptr::from_ref(self).addr();
                execution::stand_in(address, self.0.load(Relaxed) as u64).map(racing).unwrap_or_else(|| {
                    let result = alone(&self.0);
                    execution::note(address, self.0.load(Relaxed) as u64);
                    result
                })
            }

            #[track_caller]
            pub fn load(&self, order: Ordering) -> $value {
                let order = prepare(order, true, false);
                self.access(|atomic| $narrow(atomic.load(order)), |atomic| atomic.load(order))
            }

            #[track_caller]
            pub fn store(&self, value: $value, order: Ordering) {
                let order = prepare(order, false, true);
                self.access(|atomic| atomic.store(value as u64, order), |atomic| atomic.store(value, order))
            }

            #[track_caller]
            pub fn compare_exchange(&self, old: $value, new: $value, order: Ordering, failure: Ordering) -> Result<$value, $value> {
                let order = prepare(order, true, true);
                let failure = if order == Relaxed { Relaxed } else { failure };
                self.access(
                    |atomic| atomic.compare_exchange(old as u64, new as u64, order, failure).map($narrow).map_err($narrow),
                    |atomic| atomic.compare_exchange(old, new, order, loading(order)),
                )
            }

            #[track_caller]
            pub fn try_update(&self, order: Ordering, failure: Ordering, mut change: impl FnMut($value) -> Option<$value>) -> Result<$value, $value> {
                let mut old = self.load(failure);
                while let Some(new) = change(old) {
                    match self.compare_exchange(old, new, order, failure) {
                        Err(found) => old = found,
                        done => return done,
                    }
                }
                Err(old)
            }

            #[track_caller]
            pub fn update(&self, order: Ordering, failure: Ordering, mut change: impl FnMut($value) -> $value) -> $value {
                self.try_update(order, failure, |old| Some(change(old))).unwrap()
            }

            /// Only a futex asks for this. It is given a word that it does not expect, and so returns at once.
            pub fn as_ptr(&self) -> *mut $value {
                static UNEXPECTED: u64 = 0x7777_7777;
                execution::give_way();
                (&raw const UNEXPECTED).cast_mut().cast()
            }

            $(
                #[track_caller]
                pub fn $method(&self, value: $value, order: Ordering) -> $value {
                    let order = prepare(order, true, true);
                    self.access(|atomic| $narrow(atomic.$method(value as u64, order)), |atomic| atomic.$method(value, order))
                }
            )*
        }
    };
}

atomic!(AtomicBool, bool, |word: u64| word != 0, swap, fetch_or);
atomic!(
    AtomicU32,
    u32,
    |word: u64| word as u32,
    swap,
    fetch_add,
    fetch_sub,
    fetch_or
);
atomic!(
    AtomicU64,
    u64,
    |word: u64| word,
    swap,
    fetch_add,
    fetch_sub,
    fetch_or,
    fetch_and,
    fetch_max
);
atomic!(
    AtomicUsize,
    usize,
    |word: u64| word as usize,
    swap,
    fetch_add,
    fetch_sub,
    fetch_or,
    fetch_max
);
