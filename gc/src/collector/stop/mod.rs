//! Stopping threads. It uses only the OS.
//!
//! Invariant: while a [`Stopped`] exists, none of the program's threads runs or holds a lock of ours,
//! and each has its registers on its stack. The collector's own threads hold no roots, and run on.

mod helpers;
mod world;

pub use helpers::Helpers;
pub use world::{StopError, Stopped, Thread, World};
