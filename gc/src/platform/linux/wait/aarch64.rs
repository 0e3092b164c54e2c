//! The signal frame of AArch64, and its system calls.
//!
//! A call's number stays in `x8`, but its result takes the place of its first argument. So a call that
//! has failed with `EINTR` can be made again only if its code shows where that argument came from.

use std::arch::{asm, naked_asm};
use std::mem::offset_of;
use std::ops::Range;

use super::Sighting;
use super::calls::{self, Way};
use super::frame::{Attempt, Call, Frame, IN_ATTEMPT, INTERRUPTED, NOT_MADE, STOPPED};
use crate::platform::memory::{PAGE, at};
use crate::platform::system::peek;
use crate::platform::system::tasks::{self, ThreadId};

/// `svc 0`
const SYSCALL: u32 = 0xd400_0001;
const RETURN: u32 = 0xd65f_03c0;
const INSTRUCTION: usize = 4;
/// No function uses the stack below its stack pointer.
pub const RED_ZONE: usize = 0;

/// Calls that have another name here. Those that exist only in a later form have numbers that no call has.
pub mod numbers {
    use std::ffi::c_long;

    pub const EPOLL_WAIT: c_long = -2;
    pub const PAUSE: c_long = -3;
    pub const POLL: c_long = -4;
    pub const SELECT: c_long = -5;
    pub const SENDFILE: c_long = 71;
}

/// The kernel's `struct ucontext`, as far as the general registers. The vector registers follow it.
#[repr(C)]
pub struct KernelContext {
    flags: usize,
    link: usize,
    pub stack: libc::stack_t,
    pub mask: u64,
    /// Room for a longer mask, which the kernel leaves as it finds it. See [`Frame::depart`].
    stamp: Stamp,
    padding: [usize; 14],
    fault_address: usize,
    registers: [usize; 31],
    stack_pointer: usize,
    next: usize,
}
const _: () =
    assert!(offset_of!(KernelContext, fault_address) == offset_of!(libc::ucontext_t, uc_mcontext));

/// A thread, and how often it has slept.
type Stamp = [usize; 2];

fn stamp() -> Stamp {
    let thread = IN_ATTEMPT ^ ThreadId::current().0 as usize;
    [thread, tasks::times_asleep()]
}

impl Frame<'_> {
    pub fn stack_pointer(&self) -> usize {
        self.0.stack_pointer
    }

    /// The instruction that the thread will go on with.
    pub fn next(&self) -> usize {
        self.0.next
    }

    pub fn arguments(&self) -> [usize; 6] {
        std::array::from_fn(|index| self.0.registers[index])
    }

    fn call(&self) -> Call {
        Call {
            // The kernel looks only at the low half.
            number: (self.0.registers[8] as i32).into(),
            arguments: self.arguments(),
        }
    }

    /// The call that the thread is about to make: again if the kernel has wound it back, or else for the
    /// first time, which comes to the same.
    pub fn wound_back_call(&self) -> Option<Call> {
        let is_listed = calls::way_of(&self.call()).is_some();
        // SAFETY: the thread is about to run this code.
        (is_listed && unsafe { *at::<u32>(self.next()) } == SYSCALL).then(|| self.call())
    }

    /// The instruction of a call that `is_wound_back`, if a return follows it.
    pub fn code_that_returns(&self, is_wound_back: bool) -> Option<usize> {
        // SAFETY: the thread is going to run this code.
        (is_wound_back && unsafe { *at::<u32>(self.next() + INSTRUCTION) } == RETURN)
            .then(|| self.next())
    }

    fn follows_failure(&self) -> bool {
        let before = self.next() - INSTRUCTION;
        self.0.registers[0] as isize == INTERRUPTED
            && (!self.next().is_multiple_of(PAGE) || peek::is_readable(&(before..self.next())))
            // SAFETY: it is on the page that the thread is running on, or on one that can be read.
            && unsafe { *at::<u32>(before) } == SYSCALL
    }

    /// Whether a call has just failed with `EINTR`.
    pub fn has_failed(&self) -> bool {
        self.follows_failure() && self.0.stamp != stamp()
    }

    /// That call, if the code of the `c_library` shows its first argument. One that the kernel can resume
    /// needs no arguments.
    ///
    /// A sighting is of no use. The thread may have gone on to a call that differs only in its first
    /// argument, and would then be left waiting on the wrong descriptor.
    pub fn failed_call(&self, _: Sighting, c_library: Range<usize>) -> Option<Call> {
        let mut call = self.call();
        let start = self.next() - (LOOK_BACK + 1) * INSTRUCTION;
        let is_readable = c_library.contains(&start) && c_library.contains(&self.next());
        // SAFETY: it is the C library's code.
        let code = is_readable.then(|| unsafe { &*at::<[u32; LOOK_BACK]>(start) });
        match code.and_then(|code| first_argument(code, &self.0.registers)) {
            Some(argument) => call.arguments[0] = argument,
            None if calls::way_of(&call) == Some(Way::Resumed) => {}
            None => return None,
        }
        Some(call)
    }

    /// Has the thread go on after its call, which `was_wound_back` or had failed, with `result`.
    pub fn finish_call(&mut self, was_wound_back: bool, result: isize) {
        if was_wound_back {
            self.0.next += INSTRUCTION;
        }
        self.0.registers[0] = result as usize;
    }

    /// The handler is about to return. A signal that is waiting then must not take an `EINTR` that is the
    /// program's own for its doing, and no register is free to say so. But its frame will lie exactly here,
    /// and the thread will not have slept in between, as it would have in a new call.
    pub fn depart(&mut self) {
        if self.follows_failure() {
            self.0.stamp = stamp();
        }
    }

    /// If the thread is in an [`attempt`], this copy's or another library's, what that is now to give.
    pub fn interrupted_attempt(&self) -> Option<isize> {
        let [result, flag, after, code, stack] =
            [0, 10, 11, 12, 13].map(|index| self.0.registers[index]);
        // A handler of the program's may have kept the registers, but is further down the stack.
        (flag == IN_ATTEMPT && stack == self.stack_pointer()).then(|| match result as isize {
            _ if ![code + INSTRUCTION, after].contains(&self.next()) => NOT_MADE,
            INTERRUPTED => STOPPED,
            result => result,
        })
    }

    /// Abandons this handler, and has the attempt give `result`.
    ///
    /// # Safety
    /// That came from [`Self::interrupted_attempt`], and no frame of this handler has a destructor.
    pub unsafe fn jump_back(&self, result: isize) -> ! {
        // SAFETY: from that label on, the attempt needs only these registers.
        unsafe {
            asm!(
                "mov sp, x13",
                "ret x11",
                in("x0") result,
                in("x9") self.0.registers[9],
                in("x11") self.0.registers[11],
                in("x13") self.0.registers[13],
                options(noreturn),
            )
        }
    }
}

/// How many instructions before a call are searched for its first argument.
const LOOK_BACK: usize = 12;

/// What `code` left in `x0`, if it ends by putting there a constant or a copy of a register that has kept
/// its value, and then only loads other registers.
fn first_argument(code: &[u32], registers: &[usize; 31]) -> Option<usize> {
    const ZERO: u32 = 31;
    // The call itself has overwritten `x0`.
    let mut changed = 1u32;
    for &instruction in code.iter().rev() {
        let field = |shift: u32| instruction >> shift & 31;
        let read = |register: u32| match register {
            ZERO => Some(0),
            _ => (changed & 1 << register == 0).then(|| registers[register as usize]),
        };
        let is = |mask: u32, pattern: u32| instruction & mask == pattern;
        let mut written = 1 << field(0);
        let value = if is(0xffe0_ffe0, 0xaa00_03e0) {
            // `mov x, x`
            read(field(16))
        } else if is(0xffe0_ffe0, 0x2a00_03e0) {
            // `mov w, w`
            read(field(16)).map(|value| value as u32 as usize)
        } else if is(0xffff_fc00, 0x9340_7c00) {
            // `sxtw x, w`
            read(field(5)).map(|value| value as i32 as usize)
        } else if is(0x7fe0_0000, 0x5280_0000) {
            // `mov register, constant`
            Some(instruction as usize >> 5 & 0xffff)
        } else if is(0xbfc0_0000, 0xb940_0000) {
            // `ldr register, [base, offset]`
            None
        } else if is(0xffc0_0000, 0xa940_0000) {
            // `ldp x, x, [base, offset]`
            written |= 1 << field(10);
            None
        } else {
            return None;
        };
        if written & 1 != 0 {
            return value;
        }
        changed |= written;
    }
    None
}

/// The kernel has its own code for signal handlers to return to.
pub fn restorer() -> Option<usize> {
    None
}

/// Moves the stack, lets signals in, makes the call, blocks all signals again, and moves the stack back.
///
/// # Safety
/// The call is safe to make, all signals are blocked, and there is room where the stack is moved to.
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn attempt(attempt: &Attempt) -> isize {
    naked_asm!(
        ".cfi_startproc",
        // A handler that jumps back has used all the registers that a callee must keep.
        "sub sp, sp, 160",
        ".cfi_adjust_cfa_offset 160",
        ".macro each_pair do",
        "\\do x29, x30, [sp]",
        "\\do x19, x20, [sp, 16]",
        "\\do x21, x22, [sp, 32]",
        "\\do x23, x24, [sp, 48]",
        "\\do x25, x26, [sp, 64]",
        "\\do x27, x28, [sp, 80]",
        "\\do d8, d9, [sp, 96]",
        "\\do d10, d11, [sp, 112]",
        "\\do d12, d13, [sp, 128]",
        "\\do d14, d15, [sp, 144]",
        ".endm",
        "each_pair stp",
        ".cfi_rel_offset x30, 8",
        ".macro move_stack",
        "cbz x14, 5f",
        "mov x1, sp",
        "4:",
        "ldr x2, [x1]",
        "str x2, [x1, x14]",
        "add x1, x1, 8",
        "cmp x1, x15",
        "b.lo 4b",
        "add sp, sp, x14",
        "add x9, x9, x14",
        "5:",
        ".endm",
        ".macro set_mask field",
        "mov x0, {set_mask}",
        "add x1, x9, \\field",
        "mov x2, 0",
        "mov x3, 8",
        "mov x8, {sigprocmask}",
        "svc 0",
        ".endm",
        "mov x9, x0",
        "ldp x14, x15, [x9, {shift}]",
        "move_stack",
        // What `interrupted_attempt` reads.
        "ldr x10, 6f",
        "adr x11, 2f",
        "adr x13, 3f",
        "ldr x12, [x9, {code}]",
        "cmp x12, 0",
        "csel x12, x13, x12, eq",
        "mov x13, sp",
        "ldr x1, [x9, {stack}]",
        "str x13, [x1]",
        "set_mask {mask}",
        "ldp x8, x0, [x9]",
        "ldp x1, x2, [x9, 16]",
        "ldp x3, x4, [x9, 32]",
        "ldr x5, [x9, 48]",
        // Unlike `blr`, this needs no landing pad.
        "mov x30, x11",
        "ret x12",
        "2:",
        "mov x10, x0",
        "set_mask {all}",
        "ldp x14, x15, [x9, {shift}]",
        "add x15, x15, x14",
        "neg x14, x14",
        "move_stack",
        "mov x0, x10",
        "each_pair ldp",
        ".cfi_restore x30",
        "add sp, sp, 160",
        ".cfi_adjust_cfa_offset -160",
        "ret",
        "3:",
        "svc 0",
        "ret",
        ".cfi_endproc",
        "6: .quad {in_attempt}",
        ".purgem each_pair",
        ".purgem move_stack",
        ".purgem set_mask",
        in_attempt = const IN_ATTEMPT,
        set_mask = const libc::SIG_SETMASK,
        sigprocmask = const libc::SYS_rt_sigprocmask,
        mask = const offset_of!(Attempt, mask),
        all = const offset_of!(Attempt, all),
        code = const offset_of!(Attempt, code),
        stack = const offset_of!(Attempt, stack),
        shift = const offset_of!(Attempt, shift),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_argument_is_read_only_from_a_register_that_still_holds_it() {
        const X0_FROM_X19: u32 = 0xaa13_03e0;
        const X8_IS_73: u32 = 0xd280_0928;
        let registers = std::array::from_fn(|index| 0x1_ffff_ff00 + index);
        let cases: [(&[u32], _); 10] = [
            (&[X0_FROM_X19, X8_IS_73], Some(0x1_ffff_ff13)),
            // `mov w0, w19`, `sxtw x0, w20` and `mov x0, 2`
            (&[0x2a13_03e0], Some(0xffff_ff13)),
            (&[0x9340_7e80], Some(-0xec_isize as usize)),
            (&[0xd280_0040, X8_IS_73], Some(2)),
            // Then `ldp x1, x3, [sp]`, `ldp x1, x19, [sp]` or `ldr x0, [sp, 8]`.
            (&[X0_FROM_X19, 0xa940_0fe1], Some(0x1_ffff_ff13)),
            (&[X0_FROM_X19, 0xa940_4fe1], None),
            (&[X0_FROM_X19, 0xf940_07e0], None),
            // `mov x0, x1` and `mov x1, x2`, as in `syscall`.
            (&[0xaa01_03e0, 0xaa02_03e1], None),
            // `sxtw x0, w0`
            (&[X0_FROM_X19, 0x9340_7c00], None),
            // Then `bl`.
            (&[X0_FROM_X19, 0x9400_0001, X8_IS_73], None),
        ];
        for (code, argument) in cases {
            assert_eq!(first_argument(code, &registers), argument, "{code:x?}");
        }
    }
}
