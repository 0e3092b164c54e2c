//! x86-64: its registers and its loads.

pub mod vector;

use std::arch::asm;
use std::hint::black_box;

/// Calls `body` with an address on the stack, above which lie all the caller's frames and a copy
/// of its callee-saved registers. The other registers hold nothing that outlives a call.
#[inline(never)]
pub fn with_registers_on_stack(body: &mut dyn FnMut(usize)) {
    let mut registers = [0usize; 6];
    let stack_pointer: usize;
    // SAFETY: stores six words into an array of six. A register that this function has already
    // reused was saved by its prologue, which is above the stack pointer too.
    unsafe {
        asm!(
            "mov [rax], rbx",
            "mov [rax + 8], rbp",
            "mov [rax + 16], r12",
            "mov [rax + 24], r13",
            "mov [rax + 32], r14",
            "mov [rax + 40], r15",
            "mov rax, rsp",
            inout("rax") registers.as_mut_ptr() => stack_pointer,
            // Windows has a callee keep more registers, which this makes the prologue save.
            clobber_abi("sysv64"),
            options(preserves_flags),
        );
    }
    body(stack_pointer);
    black_box(&registers);
}

/// Zeroes the registers that a call may change.
#[inline(always)]
pub fn clear_scratch_registers() {
    // SAFETY: all these are declared as changed, and each instruction is used only if the processor has it.
    unsafe {
        // The C library's `memcpy` uses the upper sixteen, which little else ever overwrites.
        if is_x86_feature_detected!("avx512vl") {
            asm!(
                ".irp n, 16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
                "vpxord xmm\\n, xmm\\n, xmm\\n",
                ".endr",
                clobber_abi("sysv64"),
            );
        }
        if is_x86_feature_detected!("avx") {
            asm!("vzeroupper", clobber_abi("sysv64"));
        }
        asm!(
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15",
            "xorps xmm\\n, xmm\\n",
            ".endr",
            ".irp register, eax, ecx, edx, esi, edi, r8d, r9d, r10d, r11d",
            "xor \\register, \\register",
            ".endr",
            clobber_abi("sysv64"),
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
            "mov {word}, [{address}]",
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
    unsafe { asm!("prefetcht1 [{}]", in(reg) address, options(nomem, nostack, preserves_flags)) }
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
            "mov r12, [{0}]",
            "mov r13, [{1}]",
            "mov rax, [{2}]",
            "movq xmm7, [{3}]",
            "mov [{step}], {holding:e}",
            "2: pause",
            "cmp [{step}], {done:e}",
            "jne 2b",
            in(reg) places[0], in(reg) places[1], in(reg) places[2], in(reg) places[3],
            step = in(reg) step.as_ptr(),
            holding = in(reg) holding,
            done = in(reg) done,
            out("r12") _, out("r13") _, out("rax") _, out("xmm7") _,
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scrubbing_leaves_nothing_in_scratch_registers() {
        extern "sysv64" fn scrub() {
            crate::platform::arch::scrub();
        }
        let (in_vector, in_integer): (usize, usize);
        // SAFETY: calls a function that takes nothing, and declares all that it may change.
        unsafe {
            asm!(
                "movq xmm5, r11",
                "call {}",
                "movq rax, xmm5",
                sym scrub,
                inout("r11") usize::MAX => in_integer,
                out("rax") in_vector,
                clobber_abi("sysv64"),
            );
        }
        assert_eq!((in_vector, in_integer), (0, 0));
    }
}
