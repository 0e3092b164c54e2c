//! The inline assembly, but for that of signals and system calls, which is in `frame.rs`.

use std::arch::asm;
use std::hint::black_box;
use std::ops::Range;

/// Bytes in a machine word.
pub const WORD: usize = size_of::<usize>();
/// Bytes that the processor loads at a time.
pub const CACHE_LINE: usize = 64;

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
            options(preserves_flags),
        );
    }
    body(stack_pointer);
    black_box(&registers);
}

/// Zeroes the stack just below the caller. The collector's dead frames are full of addresses,
/// which would show through the unused slots of the program's next frames.
#[inline(never)]
pub fn scrub_stack() {
    const WORDS: usize = if cfg!(debug_assertions) { 2048 } else { 512 };
    black_box(&mut [0usize; WORDS]);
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

/// The address of the calling thread's descriptor.
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps a pointer to the descriptor in its own first word.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(readonly, nostack, preserves_flags)) }
    pointer
}
