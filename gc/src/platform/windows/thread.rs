//! The calling thread's settings, and the start and the end of threads.

use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::fmt::{self, Write};
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::sync::OnceLock;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use windows_sys::Wdk::System::Threading::{NtQueryInformationThread, ThreadNameInformation};
use windows_sys::Win32::Foundation::*;
use windows_sys::Win32::System::Memory::{GetProcessHeap, HeapAlloc};
use windows_sys::Win32::System::SystemServices::{
    DLL_PROCESS_DETACH, DLL_THREAD_ATTACH, DLL_THREAD_DETACH,
};
use windows_sys::Win32::System::Threading::*;

pub(crate) use super::locals::lasting_local;
use super::{process, stacks, stop};

/// A new thread first waits for the loader's lock, which a thread holds while its thread-locals are dropped.
/// So nobody may wait for one to start.
pub const MAY_AWAIT_START: bool = false;

/// The system's number for a thread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ThreadId(pub u32);

impl ThreadId {
    /// The calling thread.
    pub fn current() -> Self {
        // SAFETY: always allowed.
        Self(unsafe { GetCurrentThreadId() })
    }

    fn open(self) -> HANDLE {
        // SAFETY: it takes only numbers.
        unsafe { OpenThread(THREAD_QUERY_LIMITED_INFORMATION, 0, self.0) }
    }
}

impl fmt::Display for ThreadId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        #[repr(C)]
        struct Name(UNICODE_STRING, [u16; 128]);
        let (mut name, size) = (Name(Default::default(), [0; _]), size_of::<Name>() as u32);
        // `GetThreadDescription` would allocate.
        // SAFETY: it writes no more than that size, with the text after its description.
        unsafe {
            let thread = self.open();
            NtQueryInformationThread(
                thread,
                ThreadNameInformation,
                (&raw mut name).cast(),
                size,
                null_mut(),
            );
            CloseHandle(thread);
        }
        write!(formatter, "thread {}", self.0)?;
        let Some(text @ [_, ..]) = name.1.get(..usize::from(name.0.Length) / 2) else {
            return Ok(());
        };
        formatter.write_str(" \"")?;
        char::decode_utf16(text.iter().copied()).try_for_each(|letter| {
            formatter.write_char(letter.unwrap_or(char::REPLACEMENT_CHARACTER))
        })?;
        formatter.write_char('"')
    }
}

/// Windows has no stacks for signals.
pub fn alternate_stack() -> Range<usize> {
    0..0
}

/// All of the stack that the caller is on.
pub fn own_stack() -> Option<Range<usize>> {
    let (mut lowest, mut top) = (0, 0);
    // SAFETY: it fills in both.
    unsafe { GetCurrentThreadStackLimits(&mut lowest, &mut top) };
    (lowest <= top).then_some(lowest..top)
}

/// Windows counts a thread's time only in ticks of 16 ms, so the time that has passed has to stand in.
pub fn cpu_time() -> Duration {
    static ORIGIN: OnceLock<Instant> = OnceLock::new();
    ORIGIN.get_or_init(Instant::now).elapsed()
}

/// Runs `body` and puts the last error back as it was.
pub fn preserving_errno<R>(body: impl FnOnce() -> R) -> R {
    // SAFETY: always allowed.
    let saved = unsafe { GetLastError() };
    let result = body();
    // SAFETY: as above.
    unsafe { SetLastError(saved) };
    result
}

/// Starts a detached thread, and returns whether that worked. It allocates from the process heap.
pub fn spawn<F: Fn() + Copy + Send + 'static>(name: &CStr, body: F) -> bool {
    spawn_with(name, 512 << 10, body)
}

/// As [`spawn`], with as much stack as the program's code may need.
pub fn spawn_for_program(name: &CStr, body: fn()) -> bool {
    spawn_with(name, 8 << 20, body)
}

fn spawn_with<F: Fn() + Copy + Send + 'static>(name: &CStr, stack_bytes: usize, body: F) -> bool {
    unsafe extern "system" fn start<F: Fn()>(body: *mut c_void) -> u32 {
        offer_exit_code();
        // SAFETY: `spawn_with` put it there, and it is never freed.
        (unsafe { &*body.cast::<F>() })();
        0
    }
    let mut wide_name = [0u16; 32];
    (wide_name[..31].iter_mut().zip(name.to_bytes())).for_each(|(to, &from)| *to = from.into());
    // SAFETY: always allowed.
    let place = unsafe { HeapAlloc(GetProcessHeap(), 0, size_of::<F>()) };
    if place.is_null() || is_in_exit() {
        return false;
    }
    // SAFETY: it fits there.
    unsafe { place.cast::<F>().write(body) };
    let flags = STACK_SIZE_PARAM_IS_A_RESERVATION;
    // SAFETY: `start` takes this argument.
    let thread = unsafe {
        CreateThread(
            null(),
            stack_bytes,
            Some(start::<F>),
            place,
            flags,
            null_mut(),
        )
    };
    if !thread.is_null() {
        // SAFETY: the handle is ours, and the name ends with a NUL.
        unsafe {
            SetThreadDescription(thread, wide_name.as_ptr());
            CloseHandle(thread);
        }
    }
    !thread.is_null()
}

lasting_local! {
    static AT_EXIT: Cell<Option<fn()>> = const { Cell::new(None) };
    /// Where this thread's handle is among [`WITNESSES`].
    static WITNESS: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Handles of some of the threads that may hold a lock of ours. `ExitProcess` gives them its exit code.
static WITNESSES: [AtomicPtr<c_void>; 16] = [const { AtomicPtr::new(null_mut()) }; _];

fn offer_exit_code() {
    if WITNESS.get().is_none() {
        WITNESS.set(process::occupy(&WITNESSES, INVALID_HANDLE_VALUE));
        WITNESS
            .get()
            .inspect(|&index| WITNESSES[index].store(ThreadId::current().open(), SeqCst));
    }
}

/// The exit code of a thread that `ExitProcess` has killed, if one is known.
pub(super) fn code_of_killed() -> Option<u32> {
    WITNESSES.iter().find_map(|thread| {
        let mut code = STILL_ACTIVE.cast_unsigned();
        // SAFETY: it fails if that is no thread's handle.
        unsafe { GetExitCodeThread(thread.load(SeqCst), &mut code) };
        (code != STILL_ACTIVE.cast_unsigned()).then_some(code)
    })
}

/// Has `hook` called when the calling thread exits, after the destructors of its Rust and C++
/// thread-locals. The thread that ends the process does not exit this way.
pub fn at_exit(hook: fn()) {
    listen();
    AT_EXIT.set(Some(hook));
    preserving_errno(offer_exit_code);
}

/// Whether the process is ending, so that the caller is its last thread.
pub fn is_in_exit() -> bool {
    #[link(name = "ntdll", kind = "raw-dylib")]
    unsafe extern "system" {
        safe fn RtlDllShutdownInProgress() -> u8;
    }
    RtlDllShutdownInProgress() != 0
}

/// The loader calls these in the order of their sections' names. Rust's is `XLB`, and C++'s is `XLD`.
#[used]
#[unsafe(link_section = ".CRT$XLY")]
static CALLBACK: extern "system" fn(*mut c_void, u32, *mut c_void) = on_start_or_end;

/// Makes sure that the linker keeps the callback.
pub(super) fn listen() {
    std::hint::black_box(&CALLBACK);
}

extern "system" fn on_start_or_end(_: *mut c_void, reason: u32, _: *mut c_void) {
    match reason {
        // Another process can start a thread during a stop, as the console does for Ctrl-C.
        DLL_THREAD_ATTACH => stop::stop_postponed(0),
        DLL_THREAD_DETACH => {
            while let Some(hook) = AT_EXIT.replace(None) {
                hook();
            }
            stacks::disown();
            if let Some(index) = WITNESS.replace(None) {
                // SAFETY: the handle is this thread's to close.
                unsafe { CloseHandle(WITNESSES[index].swap(null_mut(), SeqCst)) };
            }
        }
        DLL_PROCESS_DETACH => process::run_handlers(),
        _ => {}
    }
}
