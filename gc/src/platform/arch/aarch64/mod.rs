//! AArch64: its registers and its loads.

pub mod vector;

use std::arch::asm;
use std::hint::black_box;

/// Calls `body` with an address on the stack, above which lie all the caller's frames and a copy
/// of its callee-saved registers. The compiler spills to the floating-point ones too.
#[inline(never)]
pub fn with_registers_on_stack(body: &mut dyn FnMut(usize)) {
    let mut registers = [0usize; 19];
    let stack_pointer: usize;
    // SAFETY: stores 19 words into an array of 19. A register that this function has already
    // reused was saved by its prologue, which is above the stack pointer too.
    unsafe {
        asm!(
            "stp x19, x20, [x9]",
            "stp x21, x22, [x9, 16]",
            "stp x23, x24, [x9, 32]",
            "stp x25, x26, [x9, 48]",
            "stp x27, x28, [x9, 64]",
            "stp d8, d9, [x9, 80]",
            "stp d10, d11, [x9, 96]",
            "stp d12, d13, [x9, 112]",
            "stp d14, d15, [x9, 128]",
            "str x29, [x9, 144]",
            "mov x9, sp",
            inout("x9") registers.as_mut_ptr() => stack_pointer,
            options(preserves_flags),
        );
    }
    body(stack_pointer);
    black_box(&registers);
}

/// Zeroes the registers that a call may change.
#[inline(always)]
pub fn clear_scratch_registers() {
    // SAFETY: all these are declared as changed.
    unsafe {
        asm!(
            ".irp n, 0,1,2,3,4,5,6,7,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
            "movi v\\n\\().2d, #0",
            ".endr",
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17",
            "mov x\\n, #0",
            ".endr",
            clobber_abi("C"),
        );
    }
}

/// Reads a word that may be uninitialised, or that another thread may be writing. Both would be
/// undefined in Rust; to the processor, an aligned load always gives a value that was there.
///
/// # Safety
/// `address` is word-aligned and mapped.
#[inline(always)]
pub unsafe fn load_word(address: usize) -> usize {
    let word;
    // SAFETY: the caller promises that the address is mapped.
    unsafe {
        asm!(
            "ldr {word}, [{address}]",
            address = in(reg) address,
            word = lateout(reg) word,
            options(readonly, nostack, preserves_flags),
        );
    }
    word
}

/// Starts to load the cache line of `address`, which need not be mapped. It goes to the second-level
/// cache, which can have more lines on their way than the first.
#[inline(always)]
pub fn prefetch(address: usize) {
    // SAFETY: a prefetch never faults and changes nothing that a program can see.
    unsafe {
        asm!("prfm pldl2keep, [{}]", in(reg) address, options(nomem, nostack, preserves_flags))
    }
}

/// Loads the words at `places` into four kinds of register, sets `step` to `holding`, and spins until that
/// is `done`.
///
/// # Safety
/// The words are readable.
#[cfg(test)]
pub unsafe fn hold_in_registers(
    places: [usize; 4],
    step: &std::sync::atomic::AtomicU32,
    holding: u32,
    done: u32,
) {
    // SAFETY: by the caller's promise.
    unsafe {
        asm!(
            "ldr x20, [{0}]",
            "ldr x9, [{1}]",
            "ldr d8, [{2}]",
            "ldr d31, [{3}]",
            "stlr {holding:w}, [{step}]",
            "2: ldar w10, [{step}]",
            "cmp w10, {done:w}",
            "b.ne 2b",
            in(reg) places[0], in(reg) places[1], in(reg) places[2], in(reg) places[3],
            step = in(reg) step.as_ptr(),
            holding = in(reg) holding,
            done = in(reg) done,
            out("x20") _, out("x9") _, out("x10") _, out("v8") _, out("v31") _,
        );
    }
}
