//! Explaining the heap: why an object is alive, where the memory is, and what was done wrong to it.

mod chain;
pub mod checks;
mod heap_map;
mod leaks;
mod report;
mod scratch;
mod search;
mod symbol;
mod why_alive;

pub use chain::{Chain, Hidden};
pub use heap_map::write_heap_map;
pub use why_alive::why_alive;
