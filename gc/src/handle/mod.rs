//! The typed, safe handles.

mod convert;
mod gc;
mod object;
mod root;
mod traits;
mod weak;
mod weak_map;

pub use gc::Gc;
pub use object::OutOfMemory;
pub use root::Root;
pub use weak::Weak;
pub use weak_map::WeakMap;
