//! Marking. It uses the heap, the helper threads, and the weak references and claims of `finalize`.
//!
//! A cell is white until it is found, grey while a job for it waits on a mark stack, and black once
//! it is scanned and marked. Invariant: a black cell points only to grey and black ones, unless its
//! page has been written since.

mod marker;
mod pool;
mod slab;
mod stack;

pub use pool::{Pool, Worker};
