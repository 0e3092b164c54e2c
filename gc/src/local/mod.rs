//! What each thread keeps to itself: cells to hand out, and dead objects to drop. The mutator uses it
//! without a lock, and the collector reads it while the thread is stopped.

mod cache;
mod header;
mod magazine;
mod mishap;
mod queue;
mod run;

pub use cache::{Cache, Caches};
pub use header::{Destructor, Header};
pub use run::MAX_RUN;
