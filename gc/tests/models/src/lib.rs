//! The standard library, with atomics that `loom` can reorder. The collector's own files are compiled
//! against it unchanged.
//!
//! They keep atomics in zeroed mappings and inside the heap, where `loom`'s could not be. So these have the
//! usual layout, and while a model's threads run, each stands for one of `loom`'s, found by its address.

mod atomics;
mod execution;

pub use execution::{Outcome, Weakening, expect, explore, race};
pub use std::*;

/// As in the standard library.
pub mod sync {
    pub use std::sync::*;

    /// As in the standard library.
    pub mod atomic {
        pub use std::sync::atomic::*;

        pub use crate::atomics::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, fence};
    }
}

/// As in the standard library.
pub mod hint {
    pub use std::hint::*;

    pub use crate::execution::give_way as spin_loop;
}
