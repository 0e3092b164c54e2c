//! The process as a whole.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicPtr, AtomicU64};
use std::time::Duration;

use windows_sys::Win32::Foundation::{
    ERROR_ENVVAR_NOT_FOUND, GetLastError, STILL_ACTIVE, SetLastError,
};
use windows_sys::Win32::System::Environment::GetEnvironmentVariableW;
use windows_sys::Win32::System::Threading::*;

use super::thread;

/// Calls `read` with the value of an environment variable, if it is set. A value that is too long, or is
/// not Unicode, reads as bytes that are not UTF-8.
pub fn with_variable<R>(name: &CStr, read: impl FnOnce(&[u8]) -> R) -> Option<R> {
    const LONGEST: usize = 1024;
    const NOT_UTF_8: &[u8] = b"\xff";
    let (mut wide_name, mut wide) = ([0u16; 64], [0u16; LONGEST]);
    (wide_name[..63].iter_mut().zip(name.to_bytes())).for_each(|(to, &from)| *to = from.into());
    // SAFETY: the name ends with a NUL, and it writes no more than the length given.
    let len = thread::preserving_errno(|| unsafe {
        SetLastError(0);
        let len = GetEnvironmentVariableW(wide_name.as_ptr(), wide.as_mut_ptr(), LONGEST as u32);
        (len > 0 || GetLastError() != ERROR_ENVVAR_NOT_FOUND).then_some(len as usize)
    })?;
    let mut bytes = [0; 3 * LONGEST];
    let end = wide.get(..len).and_then(|wide| {
        let add = |end, letter: Result<char, _>| {
            Some(end + letter.ok()?.encode_utf8(&mut bytes[end..]).len())
        };
        char::decode_utf16(wide.iter().copied()).try_fold(0, add)
    });
    Some(read(end.map_or(NOT_UTF_8, |end| &bytes[..end])))
}

/// Ends the process at once, without running exit handlers, which might allocate.
pub fn exit_now(code: i32) -> ! {
    // SAFETY: always allowed.
    unsafe { TerminateProcess(GetCurrentProcess(), code.cast_unsigned()) };
    std::process::abort()
}

/// Windows has no `fork`.
pub fn around_fork(_: extern "C" fn(), _: extern "C" fn(), _: extern "C" fn()) {}

/// No program has rights that whoever set its environment lacks.
pub fn is_privileged() -> bool {
    false
}

/// The handlers that have yet to run. The crate has only a few.
static HANDLERS: [AtomicPtr<c_void>; 8] = [const { AtomicPtr::new(null_mut()) }; _];

/// Puts `value` in the first of the `places` that is null, and returns which that is.
pub(super) fn occupy(places: &[AtomicPtr<c_void>], value: *mut c_void) -> Option<usize> {
    let exchange = |place: &AtomicPtr<_>| place.compare_exchange(null_mut(), value, SeqCst, SeqCst);
    places.iter().position(|place| exchange(place).is_ok())
}

/// Has `handler` called once when the process ends.
pub fn at_exit(handler: extern "C" fn()) {
    unsafe extern "C" {
        fn atexit(handler: extern "C" fn()) -> c_int;
    }
    assert!(occupy(&HANDLERS, handler as *mut _).is_some());
    // This is early enough for other threads to be alive, but `ExitProcess` alone does not call it.
    // SAFETY: the handler is a plain function.
    unsafe { atexit(run_handlers) };
    thread::listen();
}

pub(super) extern "C" fn run_handlers() {
    for place in HANDLERS.iter().rev() {
        // SAFETY: only such functions are stored there, and null becomes `None`.
        let handler = unsafe {
            std::mem::transmute::<*mut c_void, Option<extern "C" fn()>>(
                place.swap(null_mut(), SeqCst),
            )
        };
        handler.inspect(|handler| handler());
    }
}

/// `ExitProcess` kills the other threads wherever they are, and then runs destructors on its own. If one of
/// those needs a lock that a killed thread held, the process ends there, as it does for Windows' own locks.
pub(super) fn end_if_waiting_is_hopeless(timeout: Option<Duration>) {
    const PATIENCE: Duration = Duration::from_millis(200);
    static NANOS_WAITED: AtomicU64 = AtomicU64::new(0);
    if !thread::is_in_exit() {
        return;
    }
    let nanos = timeout.unwrap_or(PATIENCE).min(PATIENCE).as_nanos() as u64;
    if NANOS_WAITED.fetch_add(nanos, SeqCst) + nanos >= PATIENCE.as_nanos() as u64 {
        let mut code = STILL_ACTIVE.cast_unsigned();
        // SAFETY: it fills in the code.
        unsafe { GetExitCodeProcess(GetCurrentProcess(), &mut code) };
        exit_now(thread::code_of_killed().unwrap_or(code).cast_signed());
    }
}
