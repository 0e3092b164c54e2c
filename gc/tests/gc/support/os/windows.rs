//! What the cases ask of Windows.

use std::ffi::c_void;
use std::io::{self, Read, Write};
use std::os::windows::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::LazyLock;
use std::{ptr, slice};

use windows_sys::Win32::Foundation::{CloseHandle, STATUS_STACK_BUFFER_OVERRUN, WAIT_OBJECT_0};
use windows_sys::Win32::System::Diagnostics::ToolHelp::*;
use windows_sys::Win32::System::Memory::*;
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::Threading::*;

use crate::harness::skip;

pub type ThreadId = u32;

/// A file that takes anything.
pub const NULL_DEVICE: &str = "NUL";
/// The system has more `TlsAlloc` slots than this to give.
pub const KEYS: usize = 900;

#[track_caller]
pub fn succeed(result: i32) {
    assert_ne!(result, 0, "{}", io::Error::last_os_error());
}

pub fn page_size() -> usize {
    4096
}

/// How a process ends that aborts, or that exits with `code`.
pub fn ending(code: Option<i32>) -> ExitStatus {
    ExitStatus::from_raw(code.unwrap_or(STATUS_STACK_BUFFER_OVERRUN).cast_unsigned())
}

/// What tells two endings apart.
pub fn cause_of(status: ExitStatus) -> impl Eq {
    status
}

/// Ends the process without its exit handlers.
pub fn exit_now() -> ! {
    // SAFETY: always allowed.
    unsafe { TerminateProcess(GetCurrentProcess(), 0) };
    unreachable!()
}

pub fn kill(process: u32) {
    // SAFETY: these take only numbers.
    unsafe { TerminateProcess(OpenProcess(PROCESS_TERMINATE, 0, process), 1) };
}

pub fn in_fork(_: impl FnOnce()) {
    skip("Windows has no fork");
}

pub use in_fork as in_bare_fork;

pub fn use_one_core() {
    // SAFETY: these take only numbers.
    succeed(unsafe {
        SetProcessAffinityMask(GetCurrentProcess(), 1 << GetCurrentProcessorNumber())
    });
}

pub fn offers_write_tracking() -> bool {
    !crate::harness::is_plain()
}

/// A new slot for a value of each thread's. Some are left for Rust's own thread-locals.
pub fn create_key() -> Option<u32> {
    // SAFETY: always allowed.
    Some(unsafe { TlsAlloc() }).filter(|&key| key < 1000)
}

pub fn set_key(key: u32, value: usize) {
    // SAFETY: the slot exists.
    succeed(unsafe { TlsSetValue(key, ptr::without_provenance(value)) });
}

pub type Start = extern "C" fn(*mut c_void) -> *mut c_void;

/// Starts a thread as C does, with so much stack unless that is 0, and returns what joins it.
pub fn start_c_thread(start: Start, argument: *mut c_void, stack_bytes: usize) -> impl FnOnce() {
    // SAFETY: the two differ only in how much of the result's register is read.
    let start = unsafe { std::mem::transmute::<Start, LPTHREAD_START_ROUTINE>(start) };
    let flags = STACK_SIZE_PARAM_IS_A_RESERVATION;
    // SAFETY: each caller passes what `start` expects.
    let thread = unsafe {
        CreateThread(
            ptr::null(),
            stack_bytes,
            start,
            argument,
            flags,
            ptr::null_mut(),
        )
    };
    // SAFETY: the handle is ours.
    move || unsafe {
        assert_eq!(WaitForSingleObject(thread, INFINITE), WAIT_OBJECT_0);
        succeed(CloseHandle(thread));
    }
}

/// Zeroed memory that the collector does not know of. It is never freed.
pub fn map_words(count: usize) -> &'static mut [usize] {
    // SAFETY: the system chooses a place that is not in use.
    let start = unsafe {
        VirtualAlloc(
            ptr::null(),
            count * 8,
            MEM_RESERVE | MEM_COMMIT,
            PAGE_READWRITE,
        )
    };
    assert!(!start.is_null());
    // SAFETY: just committed, and known to nothing else.
    unsafe { slice::from_raw_parts_mut(start.cast(), count) }
}

fn counters() -> PROCESS_MEMORY_COUNTERS {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: it writes no more than that size.
    succeed(unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &mut counters, size) });
    counters
}

/// What was resident before the case began, which under Wine is tens of megabytes. It is not counted.
static AT_START: LazyLock<usize> = LazyLock::new(|| counters().WorkingSetSize);

/// Comes before each case.
pub fn begin_case(restrict: Option<fn()>) {
    LazyLock::force(&AT_START);
    restrict.inspect(|restrict| restrict());
}

pub fn resident_bytes() -> usize {
    counters().WorkingSetSize.saturating_sub(*AT_START)
}

pub fn peak_resident_bytes() -> usize {
    counters().PeakWorkingSetSize - *AT_START
}

/// Each stretch of the address space whose pages are alike.
pub fn regions() -> impl Iterator<Item = MEMORY_BASIC_INFORMATION> {
    let at = |address: usize| {
        let mut info = MEMORY_BASIC_INFORMATION::default();
        // SAFETY: it writes no more than that size.
        (unsafe {
            VirtualQuery(
                ptr::without_provenance(address),
                &mut info,
                size_of_val(&info),
            )
        } != 0)
            .then_some(info)
    };
    std::iter::successors(at(0), move |info| {
        at(info.BaseAddress.addr() + info.RegionSize)
    })
}

/// The globals of the system's libraries can run to megabytes.
pub fn bytes_of_large_globals() -> usize {
    let is_writable = |region: &MEMORY_BASIC_INFORMATION| {
        region.Type == MEM_IMAGE && region.Protect & (PAGE_READWRITE | PAGE_WRITECOPY) != 0
    };
    regions()
        .filter(is_writable)
        .map(|region| region.RegionSize)
        .sum()
}

pub fn mapping_count() -> usize {
    regions().count()
}

pub fn thread_id() -> u32 {
    // SAFETY: always allowed.
    unsafe { GetCurrentThreadId() }
}

fn threads() -> Vec<u32> {
    let mut entry = THREADENTRY32 {
        dwSize: size_of::<THREADENTRY32>() as u32,
        ..Default::default()
    };
    let mut threads = Vec::new();
    // SAFETY: the snapshot is ours, and the entry has its size.
    unsafe {
        let snapshot = CreateToolhelp32Snapshot(TH32CS_SNAPTHREAD, 0);
        let mut is_listed = Thread32First(snapshot, &mut entry);
        while is_listed != 0 {
            threads.extend(
                (entry.th32OwnerProcessID == std::process::id()).then_some(entry.th32ThreadID),
            );
            is_listed = Thread32Next(snapshot, &mut entry);
        }
        succeed(CloseHandle(snapshot));
    }
    threads
}

/// The threads whose names start with `prefix`.
pub fn threads_named(prefix: &str) -> Vec<u32> {
    let is_named = |&thread: &u32| {
        let mut name = ptr::null_mut();
        // SAFETY: the name is read only if there is one, and only as far as it matches.
        unsafe {
            let thread = OpenThread(THREAD_QUERY_LIMITED_INFORMATION, 0, thread);
            let has_name = GetThreadDescription(thread, &mut name) >= 0;
            CloseHandle(thread);
            has_name
                && prefix
                    .encode_utf16()
                    .enumerate()
                    .all(|(index, unit)| *name.add(index) == unit)
        }
    };
    threads().into_iter().filter(is_named).collect()
}

/// The loader has threads of its own, so this counts only the caller and the collector's.
pub fn thread_count() -> usize {
    1 + threads_named("besom-").len()
}

/// Has the system write `value` to `place`, out of a pipe.
pub fn store_by_system_call<T: Copy>(place: &mut T, value: T) {
    let (mut reader, mut writer) = io::pipe().unwrap();
    let size = size_of::<T>();
    // SAFETY: both are a `T`, and only the system looks at the bytes.
    unsafe {
        writer
            .write_all(slice::from_raw_parts((&raw const value).cast(), size))
            .unwrap();
        reader
            .read_exact(slice::from_raw_parts_mut(ptr::from_mut(place).cast(), size))
            .unwrap();
    }
    // While it is in the pipe, only this copy keeps what it points to.
    std::hint::black_box(&value);
}
