//! The system calls that the cases make.

use std::ffi::{c_int, c_void};
use std::os::unix::fs::FileExt;
use std::os::unix::process::ExitStatusExt;
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitStatus;
use std::{fs, io, mem, ptr};

pub type ThreadId = libc::pid_t;

/// Whether a program's `epoll_wait` is Besom's, which knows its deadline. Linked statically, musl's replaces it.
pub const KNOWS_EPOLL_DEADLINES: bool =
    !cfg!(all(target_env = "musl", target_feature = "crt-static"));
/// A file that takes anything.
pub const NULL_DEVICE: &str = "/dev/null";
/// The C library has more keys than this to give.
pub const KEYS: usize = if cfg!(target_env = "musl") { 100 } else { 1000 };

#[track_caller]
pub fn succeed(result: impl Into<i64>) {
    assert_eq!(result.into(), 0, "{}", io::Error::last_os_error());
}

pub fn page_size() -> usize {
    // SAFETY: always allowed.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Whether `userfaultfd` protects the page at `address`.
pub fn is_write_protected(address: usize) -> bool {
    const PM_UFFD_WP: u64 = 1 << 57;
    let mut entry = [0; 8];
    let offset = address / page_size() * entry.len();
    let pagemap = fs::File::open("/proc/self/pagemap").unwrap();
    pagemap.read_exact_at(&mut entry, offset as u64).unwrap();
    u64::from_ne_bytes(entry) & PM_UFFD_WP != 0
}

pub fn die_with_parent() {
    // SAFETY: takes only numbers.
    succeed(unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) });
}

/// How a process ends that aborts, or that exits with `code`.
pub fn ending(code: Option<i32>) -> ExitStatus {
    ExitStatus::from_raw(code.map_or(libc::SIGABRT, |code| code << 8))
}

/// What tells two endings apart. Whether a core was dumped does not.
pub fn cause_of(status: ExitStatus) -> impl Eq {
    (status.code(), status.signal())
}

/// Ends the process without its exit handlers.
pub fn exit_now() -> ! {
    // SAFETY: always allowed.
    unsafe { libc::_exit(0) }
}

/// A new key for a value of each thread's, if any is left.
pub fn create_key() -> Option<u32> {
    let mut key = 0;
    // SAFETY: `key` is writable.
    (unsafe { libc::pthread_key_create(&mut key, None) } == 0).then_some(key)
}

pub fn set_key(key: u32, value: usize) {
    // SAFETY: the key exists.
    succeed(unsafe { libc::pthread_setspecific(key, ptr::without_provenance(value)) });
}

pub type Start = extern "C" fn(*mut c_void) -> *mut c_void;

/// Starts a thread as C does, with so much stack unless that is 0, and returns what joins it.
pub fn start_c_thread(start: Start, argument: *mut c_void, stack_bytes: usize) -> impl FnOnce() {
    start_c_thread_with(start, argument, move |attributes| match stack_bytes {
        0 => 0,
        // SAFETY: the attributes have been initialised.
        _ => unsafe {
            libc::pthread_attr_setstacksize(attributes, stack_bytes.max(libc::PTHREAD_STACK_MIN))
        },
    })
}

/// The same with the attributes that `choose` sets.
pub fn start_c_thread_with(
    start: Start,
    argument: *mut c_void,
    choose: impl FnOnce(*mut libc::pthread_attr_t) -> c_int,
) -> impl FnOnce() {
    // SAFETY: the attributes are initialised first, and each caller passes what `start` expects.
    let thread = unsafe {
        let (mut thread, mut attributes) = mem::zeroed();
        succeed(libc::pthread_attr_init(&mut attributes));
        succeed(choose(&mut attributes));
        succeed(libc::pthread_create(
            &mut thread,
            &attributes,
            start,
            argument,
        ));
        thread
    };
    // SAFETY: it is joined once.
    move || succeed(unsafe { libc::pthread_join(thread, ptr::null_mut()) })
}

/// Comes before each case. The process has been restricted already.
pub fn begin_case(_: Option<fn()>) {}

pub fn kill(child: u32) {
    // SAFETY: takes only numbers.
    unsafe { libc::kill(child.cast_signed(), libc::SIGKILL) };
}

/// Runs `body` in a forked child, and checks that it does not panic or crash.
#[track_caller]
pub fn in_fork(body: impl FnOnce()) {
    // SAFETY: the child runs `body` and exits; that the heap works there is what is under test.
    run_in(unsafe { libc::fork() }, body);
}

/// As [`in_fork`], without the handlers that `fork` runs. The process must have one thread.
pub fn in_bare_fork(body: impl FnOnce()) {
    // SAFETY: as in `in_fork`, and no other thread holds a lock.
    let child = unsafe { libc::syscall(libc::SYS_clone, libc::SIGCHLD, 0, 0, 0, 0) };
    run_in(child as libc::pid_t, body);
}

fn run_in(child: libc::pid_t, body: impl FnOnce()) {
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

pub fn set_limit(resource: impl TryInto<i32>, value: usize) {
    let limit = libc::rlimit {
        rlim_cur: value as u64,
        rlim_max: value as u64,
    };
    let resource = resource.try_into().ok().unwrap();
    // SAFETY: `limit` is readable.
    succeed(unsafe { libc::setrlimit(resource as _, &limit) });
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
    filter(number, None, libc::SECCOMP_RET_ERRNO | errno as u32);
}

/// Has the kernel kill the process at a system call, as systemd's filter does.
pub fn forbid_system_call(number: libc::c_long) {
    filter(number, None, libc::SECCOMP_RET_KILL_PROCESS);
}

/// Refuses both ways to get a `userfaultfd`: the call, and the request to the device.
pub fn refuse_write_tracking(errno: c_int) {
    const USERFAULTFD_IOC_NEW: u32 = 0xaa00;
    refuse_system_call(libc::SYS_userfaultfd, errno);
    let verdict = libc::SECCOMP_RET_ERRNO | errno as u32;
    filter(libc::SYS_ioctl, Some(USERFAULTFD_IOC_NEW), verdict);
}

fn filter(number: libc::c_long, second_argument: Option<u32>, verdict: u32) {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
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
        step(BPF_JMP | BPF_JEQ, 3, number as u32),
        step(
            BPF_LD | BPF_W | BPF_ABS,
            0,
            mem::offset_of!(libc::seccomp_data, args) as u32 + 8,
        ),
        second_argument.map_or(step(BPF_JMP | BPF_JGE, 1, 0), |wanted| {
            step(BPF_JMP | BPF_JEQ, 1, wanted)
        }),
        step(BPF_RET, 0, verdict),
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
    const UFFDIO_API: u32 = 0xc018_aa3f;
    const UFFD_FEATURE_WP_ASYNC: u64 = 1 << 15;
    let mut api = [0xaa, UFFD_FEATURE_WP_ASYNC, 0];
    // SAFETY: `api` is a `struct uffdio_api`, and the descriptor is ours.
    unsafe {
        let faults = libc::syscall(libc::SYS_userfaultfd, UFFD_USER_MODE_ONLY) as c_int;
        let offered = libc::ioctl(faults, UFFDIO_API as _, &mut api) == 0;
        libc::close(faults);
        offered && !crate::harness::is_plain()
    }
}

/// Zeroed memory that the collector does not know of. It is never unmapped.
pub fn map_words(count: usize) -> &'static mut [usize] {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the kernel chooses a place that is not in use.
    let start = unsafe {
        libc::mmap(
            ptr::null_mut(),
            page_size() + count * 8,
            access,
            flags,
            -1,
            0,
        )
    };
    assert_ne!(start, libc::MAP_FAILED);
    // Without this page it might lie above a guard, as musl's allocator makes them, and pass for a stack.
    // SAFETY: the page is not used.
    succeed(unsafe { libc::mprotect(start, page_size(), libc::PROT_READ) });
    let start = start.wrapping_byte_add(page_size());
    // SAFETY: just mapped, and known to nothing else.
    unsafe { std::slice::from_raw_parts_mut(start.cast(), count) }
}

pub fn status_number(field: &str) -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix(field))
        .unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

/// The C library has few globals, and the cases allow for their own.
pub fn bytes_of_large_globals() -> usize {
    0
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

pub fn thread_id() -> libc::pid_t {
    // SAFETY: always allowed.
    unsafe { libc::gettid() }
}

/// Waits until a thread is asleep in a system call whose number `is_wanted`.
pub fn await_call(thread: libc::pid_t, is_wanted: impl Fn(libc::c_long) -> bool) {
    crate::support::wait_until("the thread is in its call", || {
        let line = fs::read_to_string(format!("/proc/self/task/{thread}/syscall")).unwrap();
        line.split(' ')
            .next()
            .unwrap()
            .parse()
            .is_ok_and(|call| call >= 0 && is_wanted(call))
    });
}

/// A field of a thread's status.
pub fn thread_status(thread: libc::pid_t, field: &str) -> String {
    let status = fs::read_to_string(format!("/proc/self/task/{thread}/status")).unwrap();
    let value = status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    value.unwrap().trim().into()
}

pub fn times_asleep(thread: libc::pid_t) -> usize {
    thread_status(thread, "voluntary_ctxt_switches")
        .parse()
        .unwrap()
}

/// The threads whose names start with `prefix`.
pub fn threads_named(prefix: &str) -> Vec<libc::pid_t> {
    let entries = fs::read_dir("/proc/self/task").unwrap();
    let threads = entries.map(|entry| {
        entry
            .unwrap()
            .file_name()
            .to_str()
            .unwrap()
            .parse()
            .unwrap()
    });
    // A thread that has been joined can still be listed, and be gone a moment later.
    let name = |thread| fs::read_to_string(format!("/proc/self/task/{thread}/comm"));
    threads
        .filter(|&thread| name(thread).is_ok_and(|name| name.starts_with(prefix)))
        .collect()
}

/// Makes a guard of the page at `address` with `madvise`, or skips the case before Linux 6.13.
pub fn install_guard(address: *mut u8) {
    const MADV_GUARD_INSTALL: c_int = 102;
    // SAFETY: each case passes a page that nothing uses.
    if unsafe { libc::madvise(address.cast(), page_size(), MADV_GUARD_INSTALL) } != 0 {
        crate::harness::skip("madvise makes no guards here");
    }
}

/// Gives the calling thread a roomy alternate signal stack.
pub fn set_alternate_stack() {
    set_alternate_stack_of(256 << 10);
}

pub fn set_alternate_stack_of(bytes: usize) {
    let memory = map_words(bytes / 8);
    let stack = libc::stack_t {
        ss_sp: memory.as_mut_ptr().cast(),
        ss_flags: 0,
        ss_size: size_of_val(memory),
    };
    // SAFETY: the stack is never unmapped.
    succeed(unsafe { libc::sigaltstack(&stack, ptr::null_mut()) });
}

/// Leaves the process as a daemon is once it has changed its user id: it may not read all of its own `/proc`.
pub fn drop_privileges() {
    const NOBODY: libc::uid_t = 65534;
    // SAFETY: these take only numbers. Only root can change its id, and the second call has the same effect.
    unsafe {
        libc::setuid(NOBODY);
        succeed(libc::prctl(libc::PR_SET_DUMPABLE, 0usize));
    }
    // A change of id cancels this.
    die_with_parent();
}

/// Has the kernel write `value` to `place`, out of a pipe.
pub fn store_by_system_call<T: Copy>(place: &mut T, value: T) {
    use std::os::fd::AsRawFd;
    let (reader, writer) = std::io::pipe().unwrap();
    let size = size_of::<T>();
    // SAFETY: both are a `T`.
    unsafe {
        assert_eq!(
            libc::write(writer.as_raw_fd(), (&raw const value).cast(), size),
            size as isize
        );
        assert_eq!(
            libc::read(reader.as_raw_fd(), std::ptr::from_mut(place).cast(), size),
            size as isize
        );
    }
    // While it is in the pipe, only this copy keeps what it points to.
    std::hint::black_box(&value);
}
