//! Keeps stale pointers on Rust's own stack from keeping garbage alive.

use std::hint::black_box;

/// Overwrites the part of the stack that the caller's next callees will use.
///
/// Their frames start out with whatever was there before, and so does the padding of the values
/// that they build. The collector reads both.
#[inline(never)]
pub fn wipe() {
    const WORDS: usize = if cfg!(debug_assertions) { 8192 } else { 2048 };
    black_box(&mut [0usize; WORDS]);
}

/// For work that builds something lasting, such as code.
pub fn on_clean_stack<T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    wipe();
    in_own_frame(work)
}
