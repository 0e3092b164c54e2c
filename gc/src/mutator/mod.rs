//! What the program's own threads do: allocate, free, and run destructors.

mod cache;
mod collected;
pub mod destructors;
mod exit;
mod header;
mod magazine;
mod owned;
mod run;
mod safepoint;

pub use cache::{Cache, Caches, Owner};
pub use collected::allocate;
pub use destructors::DueList;
pub use header::{Destructor, Header};
pub use safepoint::{DestructorGuard, Permit, defer_destructors};
