//! Registers, words and cache lines: what the compiler cannot be asked for.

#[cfg_attr(target_arch = "aarch64", path = "aarch64/mod.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64/mod.rs")]
mod processor;
pub mod vector;

use std::arch::asm;
use std::hint::black_box;
use std::ops::Range;

#[cfg(test)]
pub use processor::hold_in_registers;
pub use processor::{load_word, prefetch, with_registers_on_stack};

/// Bytes in a machine word.
pub const WORD: usize = size_of::<usize>();
/// Bytes that the processor loads at a time.
pub const CACHE_LINE: usize = 64;

/// Zeroes the stack just below the caller, and the registers that a call may change. The collector leaves both
/// full of addresses. Those would show through the unused slots of the program's next frames, or stay for
/// good in a vector register that the program never uses.
#[inline(never)]
pub fn scrub() {
    const WORDS: usize = if cfg!(debug_assertions) { 2048 } else { 512 };
    black_box(&mut [0usize; WORDS]);
    processor::clear_scratch_registers();
}

/// Does [`prefetch`] for each line of `range`.
#[inline(always)]
pub fn prefetch_range(range: Range<usize>) {
    (range.start / CACHE_LINE..range.end.div_ceil(CACHE_LINE))
        .for_each(|line| prefetch(line * CACHE_LINE));
}

/// Makes the compiler believe that unknown code has kept `place`'s address, so that it leaves the
/// value in memory there for as long as the variable exists.
#[inline(always)]
pub fn pin<T>(place: &T) {
    // Not `readonly`: a reader that returns nothing is known not to keep its argument.
    // SAFETY: no instruction is emitted.
    unsafe { asm!("/* {} */", in(reg) place, options(nostack, preserves_flags)) }
}

/// Replaces the address in a pointer, keeping its length or vtable. The result may access any
/// exposed memory, where `with_addr` would tie it to the old allocation.
#[inline(always)]
pub fn with_exposed_address<T: ?Sized>(pointer: *const T, address: usize) -> *const T {
    let mut moved = pointer.with_addr(address);
    // SAFETY: no instruction is emitted; the compiler must assume that the pointer was replaced.
    unsafe { asm!("/* {} */", in(reg) &raw mut moved, options(nostack, preserves_flags)) }
    moved
}
