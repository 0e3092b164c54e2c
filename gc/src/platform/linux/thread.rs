//! The calling thread's settings, and the start and the end of threads.

use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::OnceLock;

pub(crate) use std::thread_local as lasting_local;

pub use super::c_library::own_stack;
pub use super::tasks::ThreadId;
use super::{c_library, limits, signal, tasks};
use crate::platform::page;

/// A new thread needs no lock to start.
pub const MAY_AWAIT_START: bool = true;

/// The calling thread's alternate signal stack, which may be empty.
pub fn alternate_stack() -> Range<usize> {
    let mut stack = libc::stack_t {
        ss_sp: std::ptr::null_mut(),
        ss_flags: 0,
        ss_size: 0,
    };
    // SAFETY: only reads the setting.
    unsafe { libc::sigaltstack(std::ptr::null(), &mut stack) };
    stack.ss_sp.addr()..stack.ss_sp.addr() + stack.ss_size
}

/// Runs `body` and puts `errno` back as it was.
pub fn preserving_errno<R>(body: impl FnOnce() -> R) -> R {
    let saved = super::errno();
    let result = body();
    // SAFETY: the C library returns the calling thread's own variable.
    unsafe { *libc::__errno_location() = saved };
    result
}

/// Has `hook` called when the calling thread exits, after the destructors of its Rust and C++
/// thread-locals. The main thread does not exit this way.
pub fn at_exit(hook: fn()) {
    thread_local!(static HOOK: Cell<Option<fn()>> = const { Cell::new(None) });
    static KEY: OnceLock<Option<libc::pthread_key_t>> = OnceLock::new();
    /// A key whose destructor sets it again has that called in the next round.
    fn call_in_round(round: usize) {
        let key = KEY.get_or_init(|| {
            let mut key = 0;
            // SAFETY: the C library fills in the key.
            (unsafe { libc::pthread_key_create(&mut key, Some(count_down)) } == 0).then_some(key)
        });
        // SAFETY: the key exists.
        _ = key.map(|key| unsafe {
            libc::pthread_setspecific(key, std::ptr::without_provenance(round))
        });
    }
    extern "C" fn count_down(round: *mut c_void) {
        match round.addr() {
            1 => _ = HOOK.get().map(|hook| hook()),
            round => call_in_round(round - 1),
        }
    }
    match HOOK.replace(Some(hook)) {
        None => call_in_round(1 + c_library::ROUNDS_OF_KEYS_FOR_LOCALS),
        Some(_) => call_in_round(1),
    }
}

/// Starts a detached thread that takes none of the program's signals, and returns whether that
/// worked. It calls C's allocator and takes the C library's locks.
pub fn spawn<F: Fn() + Copy + Send + 'static>(name: &CStr, body: F) -> bool {
    spawn_with(name, 512 << 10, &[], body)
}

/// As [`spawn`], for a thread that runs the program's code: its stack is as large as a main thread's
/// usually is, and the program's handlers get the faults that this code causes.
pub fn spawn_for_program(name: &CStr, body: fn()) -> bool {
    spawn_with(name, 8 << 20, &signal::FAULTS, body)
}

fn spawn_with<F: Fn() + Copy + Send + 'static>(
    name: &CStr,
    stack_bytes: usize,
    unblocked: &[libc::c_int],
    body: F,
) -> bool {
    extern "C" fn start<F: Fn()>(body: *mut c_void) -> *mut c_void {
        // SAFETY: `spawn` put it there, and it is never freed.
        (unsafe { &*body.cast::<F>() })();
        std::ptr::null_mut()
    }
    // With a second thread, no stop could do without `/proc`.
    if c_library::is_single_threaded() && !tasks::can_be_listed() {
        return false;
    }
    // SAFETY: always allowed.
    let place = unsafe { libc::malloc(size_of::<F>()) };
    if place.is_null() {
        return false;
    }
    // SAFETY: it fits there.
    unsafe { place.cast::<F>().write(body) };
    let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    let (mut attributes, mut thread) = (MaybeUninit::uninit(), 0 as libc::pthread_t);
    let stack = (stack_bytes + c_library::static_tls_bytes()).next_multiple_of(page::kernel_size());
    // SAFETY: each set is filled before it is read. The new thread inherits this mask.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        for &signal in unblocked {
            libc::sigdelset(all.as_mut_ptr(), signal);
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
    }
    // SAFETY: the attributes are initialised before use, and `start` takes this argument.
    let started = unsafe {
        libc::pthread_attr_init(attributes.as_mut_ptr());
        libc::pthread_attr_setstacksize(attributes.as_mut_ptr(), stack);
        libc::pthread_create(&mut thread, attributes.as_ptr(), start::<F>, place) == 0
    };
    // SAFETY: both were initialised above.
    unsafe {
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut());
    }
    if started {
        limits::free_from_pinning(thread);
        // SAFETY: the thread exists and has not been detached.
        unsafe {
            libc::pthread_setname_np(thread, name.as_ptr());
            libc::pthread_detach(thread);
        }
    }
    started
}

/// Whether the destructors of the calling thread's thread-locals are being run by `exit`, and not because
/// the thread is ending.
pub fn is_in_exit() -> bool {
    type FrameVisitor = extern "C" fn(*mut c_void, &mut bool) -> i32;
    unsafe extern "C" {
        fn _Unwind_Backtrace(step: FrameVisitor, found: &mut bool) -> i32;
        fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
    }
    extern "C" fn step(frame: *mut c_void, found: &mut bool) -> i32 {
        // SAFETY: the unwinder passes a frame.
        *found = unsafe { _Unwind_GetRegionStart(frame) } == (libc::exit as *const ()).addr();
        // Anything but 0 ends the walk.
        i32::from(*found)
    }
    // The main thread runs them nowhere else.
    if ThreadId::current().is_main() {
        return true;
    }
    // Where a key's destructor runs them, `exit` does not.
    if c_library::ROUNDS_OF_KEYS_FOR_LOCALS != 0 {
        return false;
    }
    let mut found = false;
    // SAFETY: it only reads the stack.
    unsafe { _Unwind_Backtrace(step, &mut found) };
    found
}

/// How much processor time the calling thread has had.
pub fn cpu_time() -> std::time::Duration {
    tasks::time_on(libc::CLOCK_THREAD_CPUTIME_ID)
}
