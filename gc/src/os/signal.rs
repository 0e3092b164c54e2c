//! The signal that stops a thread.
//!
//! It is number 33, which glibc reserves to tell threads of a change of user id. That is why it
//! serves: `pthread_sigmask` refuses to block it and `sigaction` refuses to take it over, so a
//! program that blocks "all" signals can still be stopped. Ours are told apart by a tag, and the
//! rest go on to glibc's handler.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::tasks::ThreadId;
use super::{arch, thread};

const SIGNAL: c_int = 33;
const TAG: u32 = u32::from_be_bytes(*b"besm");
const SA_RESTORER: u64 = 0x0400_0000;

/// What the handler learns about the thread that it interrupted.
pub struct Interrupted {
    /// The number given to [`send`].
    pub ticket: usize,
    /// The start of the signal frame. Above it lie all the thread's registers, vector registers
    /// included, then its red zone, then its stack.
    pub frame: usize,
    /// The thread's alternate signal stack, which may be empty.
    pub alternate_stack: Range<usize>,
}

type RawHandler = extern "C" fn(c_int, *const Info, *const c_void);

static HANDLER: OnceLock<fn(Interrupted)> = OnceLock::new();
static DISPLACED: AtomicUsize = AtomicUsize::new(libc::SIG_DFL);

/// The kernel's `struct sigaction`.
#[repr(C)]
#[derive(Default)]
struct Action {
    handler: usize,
    flags: u64,
    restorer: usize,
    mask: u64,
}

/// The kernel's `siginfo_t`, for a queued signal.
#[repr(C)]
#[derive(Default)]
struct Info {
    signal: c_int,
    errno: c_int,
    code: c_int,
    padding: c_int,
    sender: libc::pid_t,
    tag: u32,
    ticket: usize,
    rest: [usize; 12],
}
const _: () = assert!(size_of::<Info>() == size_of::<libc::siginfo_t>());

/// Makes sure that `handler` receives the signal. glibc installs its own handler when the second
/// thread starts, so call this before each round of signals.
pub fn install(handler: fn(Interrupted)) {
    HANDLER.get_or_init(|| handler);
    let ours = Action {
        handler: receive as RawHandler as usize,
        flags: (libc::SA_SIGINFO | libc::SA_RESTART) as u64 | SA_RESTORER,
        restorer: arch::sigaction_restorer as extern "C" fn() as usize,
        // A stopped thread must not run the program's own handlers.
        mask: u64::MAX,
    };
    let mut current = Action::default();
    // SAFETY: `Action` has the kernel's layout, with a mask of 8 bytes.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigaction,
            SIGNAL,
            0usize,
            &raw mut current,
            8usize,
        )
    };
    if current.handler != ours.handler {
        DISPLACED.store(current.handler, Ordering::Release);
        // SAFETY: as above; `receive` is safe to run at any point.
        unsafe {
            libc::syscall(
                libc::SYS_rt_sigaction,
                SIGNAL,
                &raw const ours,
                0usize,
                8usize,
            )
        };
    }
}

/// Interrupts `thread`. If that fails, it shows as a thread that has gone or does not answer.
pub fn send(thread: ThreadId, ticket: usize) {
    let info = Info {
        signal: SIGNAL,
        code: libc::SI_QUEUE,
        tag: TAG,
        ticket,
        ..Info::default()
    };
    let process = std::process::id();
    // SAFETY: `Info` has the kernel's layout.
    unsafe {
        libc::syscall(
            libc::SYS_rt_tgsigqueueinfo,
            process,
            thread.0,
            SIGNAL,
            &raw const info,
        )
    };
}

extern "C" fn receive(signal: c_int, raw_info: *const Info, frame: *const c_void) {
    // SAFETY: the kernel passes the signal's description and the interrupted context.
    let (info, stack) = unsafe { (&*raw_info, (*frame.cast::<libc::ucontext_t>()).uc_stack) };
    if info.code == libc::SI_QUEUE && info.tag == TAG {
        let alternate_stack = stack.ss_sp.addr()..stack.ss_sp.addr() + stack.ss_size;
        let interrupted = Interrupted {
            ticket: info.ticket,
            frame: frame.addr(),
            alternate_stack,
        };
        if let Some(handler) = HANDLER.get() {
            thread::preserving_errno(|| handler(interrupted));
        }
        return;
    }
    let displaced = DISPLACED.load(Ordering::Acquire);
    if displaced != libc::SIG_DFL && displaced != libc::SIG_IGN {
        // SAFETY: it was installed as this signal's handler.
        let displaced = unsafe { std::mem::transmute::<usize, RawHandler>(displaced) };
        displaced(signal, raw_info, frame);
    }
}
