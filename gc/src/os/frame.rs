//! What depends on the processor about signals and system calls: the registers in a signal frame, the
//! instructions that make a call, and where the kernel puts the next frame.

use std::arch::naked_asm;
use std::ffi::c_long;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;

use libc::{REG_R8, REG_R9, REG_R10, REG_R12, REG_R13, REG_R14, REG_RAX};
use libc::{REG_RCX, REG_RDI, REG_RDX, REG_RIP, REG_RSI, REG_RSP};

use super::arch::{WORD, load_word};
use super::calls;
use super::memory::at;

const SYSCALL: [u8; 2] = [0x0f, 0x05];
const INTERRUPTED: usize = -libc::EINTR as usize;

/// Calls that newer processors have only in a later form. Each is -1 where it does not exist.
pub mod legacy {
    pub use libc::{SYS_epoll_wait as EPOLL_WAIT, SYS_pause as PAUSE};
    pub use libc::{SYS_poll as POLL, SYS_select as SELECT};
}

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

/// The registers and settings that the kernel saved when it started a signal handler.
pub struct Frame<'a>(pub(super) &'a mut KernelContext);

/// The kernel's `struct ucontext`. C's has a longer mask, and more after it.
#[repr(C)]
pub(super) struct KernelContext {
    flags: usize,
    link: usize,
    stack: libc::stack_t,
    machine: libc::mcontext_t,
    mask: u64,
}

impl Frame<'_> {
    /// Where it starts. Above lie all the thread's registers, vector registers included, then its red
    /// zone, then its stack.
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self.0).expose_provenance()
    }

    /// The thread's alternate signal stack, which may be empty.
    pub fn alternate_stack(&self) -> Range<usize> {
        let start = self.0.stack.ss_sp.expose_provenance();
        start..start + self.0.stack.ss_size
    }

    /// Where the registers are saved that came after SSE's.
    pub(super) fn wide_registers(&self) -> Range<usize> {
        const END_OF_SSE: usize = 416;
        self.0.machine.fpregs.addr() + END_OF_SSE..self.get(REG_RSP) - RED_ZONE
    }

    /// The signals that the thread had blocked.
    pub(super) fn mask(&self) -> u64 {
        self.0.mask
    }

    fn get(&self, register: i32) -> usize {
        self.0.machine.gregs[register as usize] as usize
    }

    fn set(&mut self, register: i32, value: usize) {
        self.0.machine.gregs[register as usize] = value as i64;
    }

    /// The instruction that the thread will go on with.
    pub(super) fn next(&self) -> usize {
        self.get(REG_RIP)
    }

    fn call(&self, number: c_long) -> Call {
        let arguments = [REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9].map(|at| self.get(at));
        Call { number, arguments }
    }

    /// The call that the thread is about to make again, because the kernel has wound it back.
    pub(super) fn restarted_call(&self) -> Option<Call> {
        // The instruction leaves the address of the next one in `rcx`.
        let is_wound_back = self.get(REG_RCX) == self.next() + SYSCALL.len()
            // SAFETY: the thread is about to run this code.
            && SYSCALL.iter().zip(self.next()..).all(|(&byte, address)| unsafe { *at::<u8>(address) } == byte);
        is_wound_back.then(|| self.call(self.get(REG_RAX) as c_long))
    }

    /// The call that has just failed with `EINTR`. The result has taken the place of its number, so that
    /// must come from a `sighting`, or from the code if that is part of the `c_library`.
    pub(super) fn failed_call(
        &self,
        sighting: Option<Sighting>,
        c_library: Range<usize>,
    ) -> Option<Call> {
        if self.get(REG_RAX) != INTERRUPTED || self.get(REG_RCX) != self.next() {
            return None;
        }
        let seen = sighting.filter(|seen| {
            (seen.stack, seen.next) == (self.get(REG_RSP), self.next())
                && calls::is_like(&seen.call, &self.call(seen.call.number))
        });
        seen.map(|seen| self.call(seen.call.number)).or_else(|| {
            let start = self.next().checked_sub(LOOK_BACK)?;
            let is_readable = c_library.contains(&start) && c_library.contains(&self.next());
            // SAFETY: it is the C library's code.
            let code = is_readable.then(|| unsafe { &*at::<[u8; LOOK_BACK]>(start) })?;
            Some(self.call(number_loaded_by(code.strip_suffix(&SYSCALL)?)?))
        })
    }

    /// Has the thread go on after its call, which `was_restarted` or had failed, with `result`.
    pub(super) fn finish_call(&mut self, was_restarted: bool, result: isize) {
        if was_restarted {
            self.set(REG_RIP, self.next() + SYSCALL.len());
        }
        self.set(REG_RAX, result as usize);
        // So that the next signal does not take an `EINTR` that is the program's own for its doing.
        self.set(REG_RCX, 0);
    }

    /// Returns whether the thread is in [`attempt`], this copy's or another library's. If it had not
    /// got a result, that now gives [`CALLED_OFF`]. An `EINTR` is a result only if it `is_programs`.
    pub(super) fn call_off_attempt(&mut self, is_programs: bool) -> bool {
        let (start, after_call) = (self.get(REG_R13), self.get(REG_R14));
        if self.get(REG_R12) != IN_ATTEMPT || !(start..=after_call).contains(&self.next()) {
            return false;
        }
        if self.next() < after_call || self.get(REG_RAX) == INTERRUPTED && !is_programs {
            self.set(REG_RIP, after_call);
            self.set(REG_RAX, CALLED_OFF as usize);
            // The program's signals wait for the next attempt, which they will interrupt.
            self.0.mask = u64::MAX;
        }
        true
    }
}

/// How much code before a call is searched for its number.
const LOOK_BACK: usize = 40;

/// The constant that `code` leaves in `eax`, if it ends by loading one and then only the arguments.
fn number_loaded_by(code: &[u8]) -> Option<c_long> {
    fn loads_only_arguments(code: &[u8]) -> bool {
        let (is_high, code) = match code {
            [prefix @ 0x40..=0x4f, rest @ ..] if !rest.is_empty() => (prefix & 4 != 0, rest),
            _ => (false, code),
        };
        match code {
            [] => true,
            // `mov register, [rsp + offset]`, to any register but `rax`.
            [0x8b, operands, 0x24, _, rest @ ..] if operands & 0xc7 == 0x44 => {
                (is_high || operands & 0x38 != 0) && loads_only_arguments(rest)
            }
            _ => false,
        }
    }
    (0..code.len()).rev().find_map(|start| match code[start..] {
        // With a prefix, these instructions would name `r8`.
        [0x40..=0x4f, ..] => None,
        // `xor eax, eax`
        [_, 0x31, 0xc0] => Some(0),
        // `mov eax, number`
        [_, 0xb8, low, high @ 0..=1, 0, 0, ref rest @ ..] if loads_only_arguments(rest) => {
            Some(u16::from_le_bytes([low, high]).into())
        }
        _ => None,
    })
}

/// Where a signal handler returns to: the `rt_sigreturn` system call.
pub(super) fn restorer() -> usize {
    // gdb unwinds through it only because its name contains "sigaction". The unwinder that cancels a
    // thread knows it by its bytes, provided that the byte before belongs to no other function.
    #[unsafe(naked)]
    extern "C" fn sigaction_restorer() {
        naked_asm!("nop", "mov rax, 15", "syscall")
    }
    sigaction_restorer as extern "C" fn() as usize + 1
}

// Results of an attempt that no call gives: the kernel keeps these numbers to itself.
/// A stop signal came first.
pub(super) const CALLED_OFF: isize = -512;
/// One of the program's handlers ran before the call could be made.
pub(super) const HANDLER_RAN: isize = -513;

const IN_ATTEMPT: usize = usize::from_be_bytes(*b"besom\0\0\x01");
const RED_ZONE: usize = 128;
/// The kernel ends each signal frame with a marker that is not zero, within this many bytes of the
/// highest address that it may use.
pub(super) const TRIPWIRE: usize = 72;
/// What the tripwire on the thread's own stack is filled with. The one on its alternate stack is zero,
/// so that a stack that is never used takes no memory.
const PATTERN: usize = 0x5a5a_5a5a;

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

/// Lays a tripwire where the next signal frame would go, lets signals in, makes the call unless a
/// handler has run by then, and blocks all signals again.
///
/// # Safety
/// The call is safe to make, and all signals are blocked.
#[unsafe(naked)]
pub(super) unsafe extern "C-unwind" fn attempt(plan: &Plan<'_>) -> isize {
    naked_asm!(
        ".cfi_startproc",
        ".irp register, rbx, r12, r13, r14",
        "push \\register",
        ".cfi_adjust_cfa_offset 8",
        ".cfi_rel_offset \\register, 0",
        ".endr",
        "mov rbx, rdi",
        "movabs r12, {in_attempt}",
        "lea r13, [rip + 2f]",
        "lea r14, [rip + 4f]",
        "lea r8, [rsp - {red_zone} - {tripwire}]",
        "mov rdi, r8",
        "mov eax, {pattern}",
        "mov ecx, {tripwire} / 8",
        "rep stosq",
        "mov rax, [rbx + {own}]",
        "mov [rax], r8",
        "lea rsi, [rbx + {mask}]",
        "mov edi, {set_mask}",
        "xor edx, edx",
        "mov r10d, 8",
        "mov eax, {sigprocmask}",
        "syscall",
        "2:",
        "mov rax, {handler_ran}",
        "mov rdx, [rbx + {alternate}]",
        "mov ecx, {tripwire}",
        "3:",
        "cmp qword ptr [r8 + rcx - 8], {pattern}",
        "jne 4f",
        "test rdx, rdx",
        "jz 5f",
        "cmp qword ptr [rdx + rcx - 8], 0",
        "jne 4f",
        "5:",
        "sub ecx, 8",
        "jnz 3b",
        "mov rax, [rbx]",
        "mov rdi, [rbx + 8]",
        "mov rsi, [rbx + 16]",
        "mov rdx, [rbx + 24]",
        "mov r10, [rbx + 32]",
        "mov r8, [rbx + 40]",
        "mov r9, [rbx + 48]",
        "syscall",
        "4:",
        "mov r12, rax",
        "lea rsi, [rbx + {all}]",
        "mov edi, {set_mask}",
        "xor edx, edx",
        "mov r10d, 8",
        "mov eax, {sigprocmask}",
        "syscall",
        "mov rax, r12",
        ".irp register, r14, r13, r12, rbx",
        "pop \\register",
        ".cfi_adjust_cfa_offset -8",
        ".cfi_restore \\register",
        ".endr",
        "ret",
        ".cfi_endproc",
        in_attempt = const IN_ATTEMPT,
        red_zone = const RED_ZONE,
        tripwire = const TRIPWIRE,
        pattern = const PATTERN,
        handler_ran = const HANDLER_RAN,
        set_mask = const libc::SIG_SETMASK,
        sigprocmask = const libc::SYS_rt_sigprocmask,
        mask = const offset_of!(Plan, mask),
        all = const offset_of!(Plan, all),
        alternate = const offset_of!(Plan, alternate),
        own = const offset_of!(Plan, own),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_only_from_a_load_of_eax_that_nothing_undoes() {
        let cases: [(&[u8], _); 7] = [
            (&[0x90, 0xb8, 7, 0, 0, 0], Some(7)),
            (&[0x90, 0x31, 0xc0], Some(0)),
            // Then `rdx` and `r8d` from the stack.
            (
                &[
                    0x90, 0xb8, 0x19, 1, 0, 0, 0x48, 0x8b, 0x54, 0x24, 8, 0x44, 0x8b, 0x44, 0x24, 4,
                ],
                Some(281),
            ),
            // Then `eax` from the stack.
            (&[0x90, 0xb8, 7, 0, 0, 0, 0x8b, 0x44, 0x24, 4], None),
            // `r8d`, twice.
            (&[0x90, 0x41, 0xb8, 7, 0, 0, 0], None),
            (&[0x90, 0x45, 0x31, 0xc0], None),
            // Then `mov rax, rdi`.
            (&[0x90, 0xb8, 7, 0, 0, 0, 0x48, 0x89, 0xf8], None),
        ];
        for (code, number) in cases {
            assert_eq!(number_loaded_by(code), number, "{code:x?}");
        }
    }
}
