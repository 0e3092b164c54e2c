//! The processor's name, signals, and the state in which the process finds its standard output.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::{io, ptr};

/// As R7RS's feature identifiers spell it.
pub const PROCESSOR: &str = if cfg!(target_arch = "x86_64") {
    "x86-64"
} else {
    std::env::consts::ARCH
};

/// The signals by which people and programs ask a process to end.
pub const ENDING_SIGNALS: [c_int; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];

/// Runs before Rust's runtime, which would put a writable `/dev/null` there.
#[used]
// SAFETY: the section holds functions that the C library calls at the start, and this is one.
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = keep_closed_stdout_failing;

/// Fills a closed standard output with a descriptor that refuses writes.
extern "C" fn keep_closed_stdout_failing() {
    // SAFETY: these calls touch no memory but the name, and nobody owns a descriptor yet.
    unsafe {
        if libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFD) == -1 {
            // It may land on a closed standard input, where it does no harm.
            let read_only = libc::open(c"/dev/null".as_ptr(), libc::O_RDONLY);
            libc::dup2(read_only, libc::STDOUT_FILENO);
        }
    }
}

/// Has `handler` called for `signal`, unless it is being ignored, as under `nohup`.
///
/// # Safety
/// The handler may run at any point of any thread. It must not allocate, panic or wait for a lock.
pub unsafe fn handle(signal: c_int, handler: fn(c_int)) -> io::Result<()> {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: zeros are a valid action, which the kernel only fills in.
    let action = unsafe {
        libc::sigaction(signal, ptr::null(), action.as_mut_ptr());
        action.assume_init()
    };
    if action.sa_sigaction != libc::SIG_IGN {
        // SAFETY: the caller vouches for the handler.
        unsafe { signal_hook::low_level::register(signal, move || handler(signal))? };
    }
    Ok(())
}

/// Ends the process after so many seconds, whatever it is doing by then.
pub fn end_within(seconds: u32) {
    // SAFETY: it only sets a timer.
    unsafe { libc::alarm(seconds) };
}

/// Leaves every signal to the other threads.
pub fn block_signals() {
    let mut all = MaybeUninit::uninit();
    // SAFETY: the set is filled before it is read.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), ptr::null_mut());
    }
}
