//! The system calls that a thread may wait in, and how each is taken up again after a signal.
//!
//! A call is listed only if it has done nothing when it fails with `EINTR`.

#![expect(non_upper_case_globals, reason = "they are C's names")]

use libc::*;

use super::arch::load_word;
use super::frame::{Call, numbers};

/// It has this number on every processor.
const SYS_futex_wait: c_long = 455;

/// How a call is told when to give up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Timeout {
    /// Repeating the call does not put its end off: it has none, or a time of day, or the kernel has
    /// written back what is left.
    Steady,
    /// In milliseconds, in this argument.
    Millis(usize),
    /// In a `timespec` that this argument points to.
    Span(usize),
    /// By this option of the socket in the first argument.
    Socket(c_int),
}

/// What is known of a call.
#[derive(Clone, Copy)]
pub struct Traits {
    /// See there.
    pub timeout: Timeout,
    /// Whether the kernel has kept its deadline for `restart_syscall`. It does until a handler returns.
    pub can_resume: bool,
    /// Whether it sets a signal mask of its own while it waits.
    pub sets_mask: bool,
}

/// The traits of `call`, if it is safe to repeat. Its thread must be the caller.
pub fn traits_of(call: &Call) -> Option<Traits> {
    let argument = |index: usize| call.arguments[index];
    let can_resume = can_resume(call);
    let timeout = match call.number {
        SYS_restart_syscall => Timeout::Steady,
        _ => timeout_of(call)?.0,
    };
    let mask = match call.number {
        SYS_rt_sigsuspend => argument(0),
        SYS_ppoll => argument(3),
        SYS_epoll_pwait | SYS_epoll_pwait2 => argument(4),
        SYS_pselect6 => first_word_at(argument(5))?,
        SYS_io_uring_enter => {
            const EXTENDED: usize = 1 << 3;
            const REGISTERED: usize = 1 << 6;
            match argument(3) & (EXTENDED | REGISTERED) {
                0 => argument(4),
                EXTENDED => first_word_at(argument(4))?,
                _ => return None,
            }
        }
        _ => 0,
    };
    Some(Traits {
        timeout,
        can_resume,
        sets_mask: mask != 0,
    })
}

fn first_word_at(address: usize) -> Option<usize> {
    match address {
        0 => Some(0),
        // SAFETY: the kernel has read it for this call.
        _ => address
            .is_multiple_of(size_of::<usize>())
            .then(|| unsafe { load_word(address) }),
    }
}

/// Whether `call` is one of those listed.
pub fn is_wait(call: &Call) -> bool {
    timeout_of(call).is_some()
}

/// Whether the kernel remembers all of `call` once it has failed with `EINTR`, for `restart_syscall`.
pub fn can_resume(call: &Call) -> bool {
    call.number == SYS_restart_syscall || matches!(timeout_of(call), Some((_, true)))
}

/// Whether `call` moves data. Two of those may well have the same arguments.
pub fn is_transfer(call: &Call) -> bool {
    matches!(timeout_of(call), Some((Timeout::Socket(_), _)))
}

/// Whether two calls differ at most in their timeouts, as do those that an event loop makes.
#[allow(dead_code, reason = "not every processor can use a sighting")]
pub fn is_like(seen: &Call, call: &Call) -> bool {
    let mut seen = *seen;
    if let Some((Timeout::Millis(index), _)) = timeout_of(&seen) {
        seen.arguments[index] = call.arguments[index];
    }
    seen == *call
}

fn timeout_of(call: &Call) -> Option<(Timeout, bool)> {
    use Timeout::{Millis, Socket, Span, Steady};
    let second = call.arguments[1] as c_int;
    Some(match call.number {
        SYS_futex => match second & FUTEX_CMD_MASK {
            FUTEX_WAIT => (Span(3), true),
            FUTEX_WAIT_BITSET => (Steady, true),
            _ => return None,
        },
        numbers::POLL => (Millis(2), true),
        SYS_nanosleep => (Span(0), true),
        SYS_clock_nanosleep if second & TIMER_ABSTIME == 0 => (Span(2), true),
        numbers::EPOLL_WAIT | SYS_epoll_pwait => (Millis(3), false),
        SYS_epoll_pwait2 | SYS_semtimedop => (Span(3), false),
        SYS_rt_sigtimedwait => (Span(2), false),
        SYS_io_getevents => (Span(4), false),
        SYS_read | SYS_readv | SYS_recvfrom | SYS_recvmsg | SYS_recvmmsg | SYS_accept
        | SYS_accept4 => (Socket(SO_RCVTIMEO), false),
        SYS_write
        | SYS_writev
        | SYS_sendto
        | SYS_sendmsg
        | SYS_sendmmsg
        | numbers::SENDFILE
        | SYS_connect => (Socket(SO_SNDTIMEO), false),
        numbers::SELECT
        | SYS_pselect6
        | SYS_ppoll
        | SYS_clock_nanosleep
        | numbers::PAUSE
        | SYS_rt_sigsuspend
        | SYS_futex_waitv
        | SYS_futex_wait
        | SYS_wait4
        | SYS_waitid
        | SYS_flock
        | SYS_semop
        | SYS_msgrcv
        | SYS_msgsnd
        | SYS_mq_timedreceive
        | SYS_mq_timedsend
        | SYS_splice
        | SYS_io_uring_enter => (Steady, false),
        _ => return None,
    })
}
