//! Stopping threads. It uses only the OS.
//!
//! Invariant: while a [`Stopped`] exists, none of the program's threads runs or holds a lock of ours,
//! and each has its registers on its stack. The collector's own threads hold no roots, and run on.
//!
//! The kernel says which threads there are, so none has to register. Each has a slot, where its signal
//! handler reports the top of its stack before it *rests*. A thread that the signal finds waiting in a
//! system call rests *parked* in that call, and needs no signal until the call returns. A stop *claims*
//! each resting thread, which then stays at rest until the stop ends.

mod attempt;
mod error;
mod helpers;
mod roster;
mod slot;
mod tries;
mod world;

pub use attempt::Stopped;
pub use error::StopError;
pub use helpers::{Helpers, MAX_HELPERS};
pub use slot::Thread;
pub use tries::{Haste, Tries};
pub use world::{World, prepare};
