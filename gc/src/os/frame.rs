//! Signal frames and system calls, as far as they are the same on every processor.

use std::ffi::c_long;
use std::sync::atomic::AtomicUsize;

use super::arch::{WORD, load_word};
pub use super::processor::frame::Frame;
pub(super) use super::processor::frame::{TRIPWIRE, attempt, numbers, restorer};

/// A system call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Call {
    /// Which one.
    pub number: c_long,
    /// All six, used or not.
    pub arguments: [usize; 6],
}

/// A call that a thread was seen asleep in.
#[derive(Clone, Copy, Default)]
pub struct Sighting {
    /// The call.
    pub call: Call,
    /// The thread's stack pointer.
    pub stack: usize,
    /// The instruction after the call's.
    pub next: usize,
}

/// The result of a call that a signal has interrupted.
pub(super) const INTERRUPTED: usize = -libc::EINTR as usize;
// Results of an attempt that no call gives: the kernel keeps these numbers to itself.
/// A stop signal came first.
pub(super) const CALLED_OFF: isize = -512;
/// One of the program's handlers ran before the call could be made.
pub(super) const HANDLER_RAN: isize = -513;

/// What a register holds during an [`attempt`].
pub(super) const IN_ATTEMPT: usize = usize::from_be_bytes(*b"besom\0\0\x01");
/// What the tripwire on the thread's own stack is filled with. The one on its alternate stack is zero,
/// so that a stack that is never used takes no memory.
pub(super) const PATTERN: usize = 0x5a5a_5a5a;

/// Whether a signal frame has been put over the tripwire of an attempt, or over the one at `alternate`.
///
/// # Safety
/// Both are mapped, unless `alternate` is 0.
pub(super) unsafe fn is_tripped(own: usize, alternate: usize) -> bool {
    let differs = |start: usize, expected| {
        let words = (start..start + TRIPWIRE).step_by(WORD);
        // SAFETY: by the caller's promise.
        let words = words.map(|word| unsafe { load_word(word) });
        words.fold(0, |found, word| found | word ^ expected) != 0
    };
    differs(own, PATTERN) || alternate != 0 && differs(alternate, 0)
}

/// What [`attempt`] is to do.
#[repr(C)]
pub(super) struct Plan<'a> {
    pub call: Call,
    /// The signals to block during the call.
    pub mask: u64,
    /// And after it: all.
    pub all: u64,
    /// The tripwire on the alternate stack, or 0.
    pub alternate: usize,
    /// Is given the address of the tripwire on this stack.
    pub own: &'a AtomicUsize,
}
