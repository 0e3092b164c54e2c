//! How much further the calling thread can recurse.

use std::cell::Cell;

use super::thread::{lasting_local, own_stack};

lasting_local! {
    /// The lowest address of the thread's stack, and its size.
    static STACK: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
}

/// Whether the thread is in the last eighth of its own stack, or the last 32 KiB. On a coroutine's,
/// it cannot tell, and says no. A thread's first call allocates.
pub fn is_running_out() -> bool {
    let ask = || own_stack().map(|stack| (stack.start, stack.len()));
    let (lowest, size) = STACK.get().or_else(ask).unwrap_or_default();
    STACK.set(Some((lowest, size)));
    let room = (&raw const size).addr().wrapping_sub(lowest);
    room < (size / 8).max(32 << 10)
}
