//! The system calls that the cases make.

use std::ffi::c_int;
use std::panic::{self, AssertUnwindSafe};
use std::{fs, io, mem, ptr};

#[track_caller]
pub fn succeed(result: impl Into<i64>) {
    assert_eq!(result.into(), 0, "{}", io::Error::last_os_error());
}

pub fn die_with_parent() {
    // SAFETY: takes only numbers.
    succeed(unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) });
}

pub fn kill(child: u32) {
    // SAFETY: takes only numbers.
    unsafe { libc::kill(child.cast_signed(), libc::SIGKILL) };
}

/// Runs `body` in a forked child, and checks that it does not panic or crash.
#[track_caller]
pub fn in_fork(body: impl FnOnce()) {
    // SAFETY: the child runs `body` and exits; that the heap works there is what is under test.
    let child = unsafe { libc::fork() };
    assert!(child >= 0);
    if child == 0 {
        die_with_parent();
        let failed = panic::catch_unwind(AssertUnwindSafe(body)).is_err();
        // SAFETY: always allowed.
        unsafe { libc::_exit(failed.into()) };
    }
    let mut status = 0;
    // SAFETY: `status` is writable.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    assert_eq!(status, 0, "the forked child failed");
}

pub fn set_limit(resource: libc::__rlimit_resource_t, value: usize) {
    let limit = libc::rlimit {
        rlim_cur: value as u64,
        rlim_max: value as u64,
    };
    // SAFETY: `limit` is readable.
    succeed(unsafe { libc::setrlimit(resource, &limit) });
}

pub fn use_one_core() {
    // SAFETY: zeroes are an empty set, and the size is the set's.
    succeed(unsafe {
        let mut cores: libc::cpu_set_t = mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut cores);
        libc::sched_setaffinity(0, size_of_val(&cores), &cores)
    });
}

/// Has the kernel fail a system call with `errno` from now on, as a container's filter does.
pub fn refuse_system_call(number: libc::c_long, errno: c_int) {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, jf, k| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let mut steps = [
        step(
            BPF_LD | BPF_W | BPF_ABS,
            0,
            mem::offset_of!(libc::seccomp_data, nr) as u32,
        ),
        step(BPF_JMP | BPF_JEQ, 1, number as u32),
        step(BPF_RET, 0, libc::SECCOMP_RET_ERRNO | errno as u32),
        step(BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let filter = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    // SAFETY: `filter` describes `steps`.
    unsafe {
        succeed(libc::prctl(
            libc::PR_SET_NO_NEW_PRIVS,
            1usize,
            0usize,
            0usize,
            0usize,
        ));
        succeed(libc::prctl(
            libc::PR_SET_SECCOMP,
            libc::SECCOMP_MODE_FILTER as usize,
            &filter,
        ));
    }
}

/// Whether this kernel offers asynchronous write protection, found without the collector's help.
pub fn offers_write_tracking() -> bool {
    const UFFD_USER_MODE_ONLY: c_int = 1;
    const UFFDIO_API: u64 = 0xc018_aa3f;
    const UFFD_FEATURE_WP_ASYNC: u64 = 1 << 15;
    let mut api = [0xaa, UFFD_FEATURE_WP_ASYNC, 0];
    // SAFETY: `api` is a `struct uffdio_api`, and the descriptor is ours.
    unsafe {
        let faults = libc::syscall(libc::SYS_userfaultfd, UFFD_USER_MODE_ONLY) as c_int;
        let offered = libc::ioctl(faults, UFFDIO_API, &mut api) == 0;
        libc::close(faults);
        offered
    }
}

/// Zeroed memory that the collector does not know of. It is never unmapped.
pub fn map_words(count: usize) -> &'static mut [usize] {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the kernel chooses a place that is not in use.
    let start = unsafe { libc::mmap(ptr::null_mut(), count * 8, access, flags, -1, 0) };
    assert_ne!(start, libc::MAP_FAILED);
    // SAFETY: just mapped, and known to nothing else.
    unsafe { std::slice::from_raw_parts_mut(start.cast(), count) }
}

/// Moves `value` into memory from C's `malloc`.
pub fn move_to_c<T>(value: T) -> *mut T {
    // SAFETY: takes only a size.
    let place = unsafe { libc::malloc(size_of::<T>()) }.cast::<T>();
    assert!(!place.is_null() && place.is_aligned());
    // SAFETY: the block is large enough, and aligned.
    unsafe { place.write(value) };
    std::hint::black_box(place)
}

/// # Safety
/// `place` came from [`move_to_c`], and is not used again.
pub unsafe fn take_from_c<T>(place: *mut T) -> T {
    // SAFETY: by the caller's promise.
    unsafe {
        let value = place.read();
        libc::free(place.cast());
        value
    }
}

fn status_number(field: &str) -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix(field))
        .unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

pub fn resident_bytes() -> usize {
    status_number("VmRSS:") << 10
}

pub fn peak_resident_bytes() -> usize {
    status_number("VmHWM:") << 10
}

pub fn thread_count() -> usize {
    status_number("Threads:")
}

pub fn mapping_count() -> usize {
    fs::read_to_string("/proc/self/maps")
        .unwrap()
        .lines()
        .count()
}

/// What all the threads of this process have used so far.
pub fn usage() -> libc::rusage {
    // SAFETY: the struct is plain numbers, which the kernel fills in.
    unsafe {
        let mut usage = mem::zeroed();
        succeed(libc::getrusage(libc::RUSAGE_SELF, &mut usage));
        usage
    }
}
