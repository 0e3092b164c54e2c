//! The signal frame of x86-64, and its system calls.

use std::arch::naked_asm;
use std::ffi::c_long;
use std::mem::offset_of;
use std::ops::Range;

use libc::{REG_R8, REG_R9, REG_R10, REG_R12, REG_R13, REG_R14, REG_RAX};
use libc::{REG_RCX, REG_RDI, REG_RDX, REG_RIP, REG_RSI, REG_RSP};

use crate::os::calls;
use crate::os::frame::{CALLED_OFF, Call, HANDLER_RAN, IN_ATTEMPT, INTERRUPTED};
use crate::os::frame::{PATTERN, Plan, Sighting};
use crate::os::memory::at;

const SYSCALL: [u8; 2] = [0x0f, 0x05];

/// Calls that have another name here, or that newer processors have only in a later form.
pub mod numbers {
    pub use libc::{SYS_epoll_wait as EPOLL_WAIT, SYS_pause as PAUSE};
    pub use libc::{SYS_poll as POLL, SYS_select as SELECT, SYS_sendfile as SENDFILE};
}

/// The registers and settings that the kernel saved when it started a signal handler.
pub struct Frame<'a>(pub(in crate::os) &'a mut KernelContext);

/// The kernel's `struct ucontext`. C's has a longer mask, and more after it.
#[repr(C)]
pub(in crate::os) struct KernelContext {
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
    pub(in crate::os) fn wide_registers(&self) -> Range<usize> {
        const END_OF_SSE: usize = 416;
        self.0.machine.fpregs.addr() + END_OF_SSE..self.get(REG_RSP) - RED_ZONE
    }

    /// The signals that the thread had blocked.
    pub(in crate::os) fn mask(&self) -> u64 {
        self.0.mask
    }

    fn get(&self, register: i32) -> usize {
        self.0.machine.gregs[register as usize] as usize
    }

    fn set(&mut self, register: i32, value: usize) {
        self.0.machine.gregs[register as usize] = value as i64;
    }

    /// The instruction that the thread will go on with.
    pub(in crate::os) fn next(&self) -> usize {
        self.get(REG_RIP)
    }

    fn call(&self, number: c_long) -> Call {
        let arguments = [REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9].map(|at| self.get(at));
        Call { number, arguments }
    }

    /// The call that the thread is about to make again, because the kernel has wound it back.
    pub(in crate::os) fn restarted_call(&self) -> Option<Call> {
        // The instruction leaves the address of the next one in `rcx`.
        let is_wound_back = self.get(REG_RCX) == self.next() + SYSCALL.len()
            // SAFETY: the thread is about to run this code.
            && SYSCALL.iter().zip(self.next()..).all(|(&byte, address)| unsafe { *at::<u8>(address) } == byte);
        is_wound_back.then(|| self.call(self.get(REG_RAX) as c_long))
    }

    /// The call that has just failed with `EINTR`. The result has taken the place of its number, so that
    /// must come from a `sighting`, or from the code if that is part of the `c_library`.
    pub(in crate::os) fn failed_call(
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
    pub(in crate::os) fn finish_call(&mut self, was_restarted: bool, result: isize) {
        if was_restarted {
            self.set(REG_RIP, self.next() + SYSCALL.len());
        }
        self.set(REG_RAX, result as usize);
        // So that the next signal does not take an `EINTR` that is the program's own for its doing.
        self.set(REG_RCX, 0);
    }

    /// The handler is about to return. Nothing is left to do here.
    pub(in crate::os) fn depart(&mut self) {}

    /// Returns whether the thread is in [`attempt`], this copy's or another library's. If it had not
    /// got a result, that now gives [`CALLED_OFF`]. An `EINTR` is a result only if it `is_programs`.
    pub(in crate::os) fn call_off_attempt(&mut self, is_programs: bool) -> bool {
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
pub(in crate::os) fn restorer() -> Option<usize> {
    // gdb unwinds through it only because its name contains "sigaction". The unwinder that cancels a
    // thread knows it by its bytes, provided that the byte before belongs to no other function.
    #[unsafe(naked)]
    extern "C" fn sigaction_restorer() {
        naked_asm!("nop", "mov rax, 15", "syscall")
    }
    Some(sigaction_restorer as extern "C" fn() as usize + 1)
}

const RED_ZONE: usize = 128;
/// The kernel ends each signal frame with a marker that is not zero, within this many bytes of the
/// highest address that it may use.
pub const TRIPWIRE: usize = 72;

/// Lays a tripwire where the next signal frame would go, lets signals in, makes the call unless a
/// handler has run by then, and blocks all signals again.
///
/// # Safety
/// The call is safe to make, and all signals are blocked.
#[unsafe(naked)]
pub(in crate::os) unsafe extern "C-unwind" fn attempt(plan: &Plan<'_>) -> isize {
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
