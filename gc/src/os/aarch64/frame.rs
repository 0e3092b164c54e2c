//! The signal frame of AArch64, and its system calls.
//!
//! A call's number stays in `x8`, but its result takes the place of its first argument. So a call that
//! has failed with `EINTR` can be made again only if its code shows where that argument came from.

use std::arch::naked_asm;
use std::mem::offset_of;
use std::ops::Range;

use crate::os::calls;
use crate::os::frame::{CALLED_OFF, Call, HANDLER_RAN, IN_ATTEMPT, INTERRUPTED};
use crate::os::frame::{PATTERN, Plan, Sighting};
use crate::os::memory::{PAGE, at};
use crate::os::tasks::ThreadId;

/// `svc 0`
const SYSCALL: u32 = 0xd400_0001;
const INSTRUCTION: usize = 4;

/// Calls that have another name here. Those that exist only in a later form have numbers that no call has.
pub mod numbers {
    use std::ffi::c_long;

    pub const EPOLL_WAIT: c_long = -2;
    pub const PAUSE: c_long = -3;
    pub const POLL: c_long = -4;
    pub const SELECT: c_long = -5;
    pub const SENDFILE: c_long = 71;
}

/// The registers and settings that the kernel saved when it started a signal handler.
pub struct Frame<'a>(pub(in crate::os) &'a mut KernelContext);

/// The kernel's `struct ucontext`, as far as the first of the records that end it.
#[repr(C)]
pub(in crate::os) struct KernelContext {
    flags: usize,
    link: usize,
    stack: libc::stack_t,
    mask: u64,
    /// Room for a longer mask, which the kernel leaves as it finds it. See [`Frame::depart`].
    stamp: Stamp,
    padding: [usize; 14],
    fault_address: usize,
    registers: [usize; 31],
    stack_pointer: usize,
    next: usize,
    state: usize,
    vectors: Vectors,
}
const _: () =
    assert!(offset_of!(KernelContext, fault_address) == offset_of!(libc::ucontext_t, uc_mcontext));

/// The record of the 128-bit vector registers.
#[repr(C, align(16))]
struct Vectors {
    magic: u32,
    size: u32,
    status: u64,
    registers: [u128; 32],
}

/// A thread, and how often it has slept.
type Stamp = [usize; 2];

fn stamp() -> Stamp {
    // SAFETY: the struct is plain numbers, which the kernel fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    [
        IN_ATTEMPT ^ ThreadId::current().0 as usize,
        usage.ru_nvcsw as usize,
    ]
}

impl Frame<'_> {
    /// Where it starts. Above lie all the thread's registers, scalable vectors included, then its stack.
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self.0).expose_provenance()
    }

    /// The thread's alternate signal stack, which may be empty.
    pub fn alternate_stack(&self) -> Range<usize> {
        let start = self.0.stack.ss_sp.expose_provenance();
        start..start + self.0.stack.ss_size
    }

    /// Where the registers are saved that came after NEON's, and the 3.5 KiB that are kept for them.
    pub(in crate::os) fn wide_registers(&self) -> Range<usize> {
        const MAGIC: u32 = 0x4650_8001;
        match self.0.vectors.magic {
            MAGIC => self.address() + size_of::<KernelContext>()..self.0.stack_pointer,
            _ => 0..0,
        }
    }

    /// The signals that the thread had blocked.
    pub(in crate::os) fn mask(&self) -> u64 {
        self.0.mask
    }

    /// The instruction that the thread will go on with.
    pub(in crate::os) fn next(&self) -> usize {
        self.0.next
    }

    fn call(&self) -> Call {
        Call {
            // The kernel looks only at the low half.
            number: (self.0.registers[8] as i32).into(),
            arguments: std::array::from_fn(|index| self.0.registers[index]),
        }
    }

    /// The call that the thread is about to make: again if the kernel has wound it back, or else for the
    /// first time, which comes to the same.
    pub(in crate::os) fn restarted_call(&self) -> Option<Call> {
        // SAFETY: the thread is about to run this code.
        let is_at_call =
            |call: &Call| calls::is_wait(call) && unsafe { *at::<u32>(self.next()) } == SYSCALL;
        Some(self.call()).filter(is_at_call)
    }

    fn has_failed(&self) -> bool {
        let before = self.next() - INSTRUCTION;
        self.0.registers[0] == INTERRUPTED
            && (!self.next().is_multiple_of(PAGE) || crate::os::peek::is_readable(&(before..self.next())))
            // SAFETY: it is on the page that the thread is running on, or on one that can be read.
            && unsafe { *at::<u32>(before) } == SYSCALL
    }

    /// The call that has just failed with `EINTR`, if it is in the code of the `c_library`. Failing that,
    /// it is `restart_syscall` if the kernel still knows what the call was.
    ///
    /// A sighting is of no use. The thread may have gone on to a call that differs only in its first
    /// argument, and would then be left waiting on the wrong descriptor.
    pub(in crate::os) fn failed_call(
        &self,
        _: Option<Sighting>,
        c_library: Range<usize>,
    ) -> Option<Call> {
        if !self.has_failed() || self.0.stamp == stamp() {
            return None;
        }
        let mut call = self.call();
        let start = self.next() - (LOOK_BACK + 1) * INSTRUCTION;
        let is_readable = c_library.contains(&start) && c_library.contains(&self.next());
        // SAFETY: it is the C library's code.
        let code = is_readable.then(|| unsafe { &*at::<[u32; LOOK_BACK]>(start) });
        match code.and_then(|code| first_argument(code, &self.0.registers)) {
            Some(argument) => call.arguments[0] = argument,
            None if calls::can_resume(&call) => call.number = libc::SYS_restart_syscall,
            None => return None,
        }
        Some(call)
    }

    /// Has the thread go on after its call, which `was_restarted` or had failed, with `result`.
    pub(in crate::os) fn finish_call(&mut self, was_restarted: bool, result: isize) {
        if was_restarted {
            self.0.next += INSTRUCTION;
        }
        self.0.registers[0] = result as usize;
    }

    /// The handler is about to return. A signal that is waiting then must not take an `EINTR` that is the
    /// program's own for its doing, and no register is free to say so. But its frame will lie exactly here,
    /// and the thread will not have slept in between, as it would have in a new call.
    pub(in crate::os) fn depart(&mut self) {
        if self.has_failed() {
            self.0.stamp = stamp();
        }
    }

    /// Returns whether the thread is in [`attempt`], this copy's or another library's. If it had not
    /// got a result, that now gives [`CALLED_OFF`]. An `EINTR` is a result only if it `is_programs`.
    pub(in crate::os) fn call_off_attempt(&mut self, is_programs: bool) -> bool {
        let [result, flag, start, after_call] =
            [0, 10, 11, 12].map(|index| self.0.registers[index]);
        if flag != IN_ATTEMPT || !(start..=after_call).contains(&self.next()) {
            return false;
        }
        if self.next() < after_call || result == INTERRUPTED && !is_programs {
            self.0.next = after_call;
            self.0.registers[0] = CALLED_OFF as usize;
            // The program's signals wait for the next attempt, which they will interrupt.
            self.0.mask = u64::MAX;
        }
        true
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
        let (value, written) = if is(0xffe0_ffe0, 0xaa00_03e0) {
            // `mov x, x`
            (read(field(16)), 1 << field(0))
        } else if is(0xffe0_ffe0, 0x2a00_03e0) {
            // `mov w, w`
            (
                read(field(16)).map(|value| value as u32 as usize),
                1 << field(0),
            )
        } else if is(0xffff_fc00, 0x9340_7c00) {
            // `sxtw x, w`
            (
                read(field(5)).map(|value| value as i32 as usize),
                1 << field(0),
            )
        } else if is(0x7fe0_0000, 0x5280_0000) {
            // `mov register, constant`
            (Some(instruction as usize >> 5 & 0xffff), 1 << field(0))
        } else if is(0xbfc0_0000, 0xb940_0000) {
            // `ldr register, [base, offset]`
            (None, 1 << field(0))
        } else if is(0xffc0_0000, 0xa940_0000) {
            // `ldp x, x, [base, offset]`
            (None, 1 << field(0) | 1 << field(10))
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
pub(in crate::os) fn restorer() -> Option<usize> {
    None
}

/// The kernel ends each signal frame with a copy of the link register, which is not zero, within this many
/// bytes of the highest address that it may use.
pub const TRIPWIRE: usize = 32;

/// Lays a tripwire where the next signal frame would go, lets signals in, makes the call unless a
/// handler has run by then, and blocks all signals again.
///
/// # Safety
/// The call is safe to make, and all signals are blocked.
#[unsafe(naked)]
pub(in crate::os) unsafe extern "C-unwind" fn attempt(plan: &Plan<'_>) -> isize {
    // A system call changes only `x0`, so nothing has to be saved.
    naked_asm!(
        ".cfi_startproc",
        "mov x9, x0",
        "ldr x10, 6f",
        "adr x11, 2f",
        "adr x12, 4f",
        "sub x13, sp, {tripwire}",
        "ldr x14, 7f",
        "stp x14, x14, [x13]",
        "stp x14, x14, [x13, 16]",
        // Release: whoever learns where the tripwire is must find it laid.
        "ldr x0, [x9, {own}]",
        "stlr x13, [x0]",
        "mov x0, {set_mask}",
        "add x1, x9, {mask}",
        "mov x2, 0",
        "mov x3, 8",
        "mov x8, {sigprocmask}",
        "svc 0",
        "2:",
        "mov x0, {handler_ran}",
        "ldr x1, [x9, {alternate}]",
        "mov x2, {tripwire}",
        "3:",
        "sub x2, x2, 8",
        "ldr x3, [x13, x2]",
        "cmp x3, x14",
        "b.ne 4f",
        "cbz x1, 5f",
        "ldr x3, [x1, x2]",
        "cbnz x3, 4f",
        "5:",
        "cbnz x2, 3b",
        "ldp x8, x0, [x9]",
        "ldp x1, x2, [x9, 16]",
        "ldp x3, x4, [x9, 32]",
        "ldr x5, [x9, 48]",
        "svc 0",
        "4:",
        "mov x10, x0",
        "mov x0, {set_mask}",
        "add x1, x9, {all}",
        "mov x2, 0",
        "mov x3, 8",
        "mov x8, {sigprocmask}",
        "svc 0",
        "mov x0, x10",
        "ret",
        ".cfi_endproc",
        "6: .quad {in_attempt}",
        "7: .quad {pattern}",
        in_attempt = const IN_ATTEMPT,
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
