//! What is particular to musl, on x86-64.

mod descriptor;
mod loaded;

pub use descriptor::{is_created_stack, is_single_threaded};
pub use loaded::Modules;

use std::ops::Range;

use super::Descriptor;

/// The signal that stops a thread. Each `setuid` puts musl's own handler there, and then has it ignored.
/// Its other two would not do: 32 starts a timer's function, and a cancelled thread blocks 33.
pub const SIGNAL: i32 = 34;
/// Here Rust drops a thread's thread-locals in the destructor of a key, which may come after ours.
pub const ROUNDS_OF_KEYS_FOR_LOCALS: usize = 1;

/// It takes the loader's lock.
pub fn prepare() {
    descriptor::prepare();
    // This maps their table. By the first collection, the heap may have all the address space.
    Modules::around_stop(|| ());
}

/// An address above the main thread's first frame: the kernel puts these bytes over the program's arguments.
pub fn main_stack_top() -> usize {
    // SAFETY: it only reads what the kernel told the loader.
    (unsafe { libc::getauxval(libc::AT_RANDOM) }) as usize & !15
}

/// All of the calling thread's stack.
pub fn own_stack() -> Option<Range<usize>> {
    // Of the main stack, musl reports only the part that has been used.
    Descriptor::current().created_stack().or_else(|| {
        let top = main_stack_top();
        Some(top.checked_sub(super::limits::limit_of(libc::RLIMIT_STACK))?..top)
    })
}

/// musl adds room for the thread-locals to a new thread's stack by itself.
pub fn static_tls_bytes() -> usize {
    0
}

/// None of musl's code shows which system call it makes.
pub fn code() -> Range<usize> {
    0..0
}

/// musl unloads no library, so it never reuses the number of one's thread-locals.
pub fn generation_of(_number: usize) -> usize {
    0
}

/// musl's allocator has no arenas.
///
/// # Safety
/// As for glibc's.
pub unsafe fn is_malloc_arena(_: &Range<usize>, _: impl FnOnce(usize) -> bool) -> bool {
    false
}
