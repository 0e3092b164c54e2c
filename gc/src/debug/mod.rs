//! Explaining the heap: why an object is alive, and where the memory is.

mod chain;
mod heap_map;
mod scratch;
mod search;
mod symbol;
mod why_alive;

pub use chain::Chain;
pub use heap_map::write_heap_map;
pub use why_alive::why_alive;
