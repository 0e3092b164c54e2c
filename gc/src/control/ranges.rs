//! Adding roots.

use crate::runtime;

/// Memory that is scanned for roots until this is dropped.
#[derive(Debug)]
#[must_use = "the range is only scanned until this is dropped"]
pub struct RootRange(usize);

impl Drop for RootRange {
    fn drop(&mut self) {
        runtime::get().root_ranges.lock().remove(self.0);
    }
}

fn add(start: *const u8, len: usize, is_stack: bool) -> RootRange {
    let start = start.expose_provenance();
    RootRange(
        runtime::get()
            .root_ranges
            .lock()
            .add(start..start + len, is_stack),
    )
}

/// Has every aligned word of the `len` bytes at `start` taken for a root: for memory from C's
/// `malloc` or from `mmap`, which the collector does not see. It is scanned while the world is
/// stopped.
///
/// # Safety
/// The memory must stay readable until the result is dropped.
pub unsafe fn add_roots(start: *const u8, len: usize) -> RootRange {
    add(start, len, false)
}

/// As [`add_roots`], for the stack of a coroutine: threads may also run on it, allocate there and be
/// stopped there. A parked coroutine's registers must be saved on it, or in other scanned memory.
///
/// A stack from `mmap` with a guard page below it is found without this call.
///
/// # Safety
/// The memory must stay mapped until the result is dropped. It may include guard pages, unless the
/// process has no `/proc`.
pub unsafe fn add_stack(start: *const u8, len: usize) -> RootRange {
    add(start, len, true)
}
