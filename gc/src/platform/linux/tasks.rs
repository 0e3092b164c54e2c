//! The kernel's list of the process's threads, which has them all, whoever started them.

use std::ffi::CStr;
use std::fmt;
use std::time::Duration;

use super::fd::{self, ByteReader, KeptFd, LazyFd};
use super::wait::{Call, CallSite};
use super::{checked, errno};
use crate::platform::text::{Lossy, Text};

/// The kernel's number for a thread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ThreadId(pub u32);

impl ThreadId {
    /// The calling thread.
    pub fn current() -> Self {
        // SAFETY: always allowed.
        Self(unsafe { libc::syscall(libc::SYS_gettid) } as u32)
    }

    /// Whether the thread has ended and left the list.
    pub fn is_gone(self) -> bool {
        // SAFETY: signal 0 only checks that the thread exists.
        let result = unsafe { libc::syscall(libc::SYS_tgkill, std::process::id(), self.0, 0) };
        result != 0 && errno() == libc::ESRCH
    }

    /// How long it has had a processor.
    pub fn time_used(self) -> Duration {
        const OF_THREAD: i32 = 6;
        // The clock's number is what `pthread_getcpuclockid` gives.
        time_on(!self.0.cast_signed() << 3 | OF_THREAD)
    }

    /// Whether it is the thread that the process began with.
    pub fn is_main(self) -> bool {
        self.0 == std::process::id()
    }
}

/// The time since some fixed moment.
pub fn now() -> Duration {
    time_on(libc::CLOCK_MONOTONIC)
}

/// The time on `clock`, or zero if there is no such clock.
pub fn time_on(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the kernel fills in the structure.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

impl fmt::Display for ThreadId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut buffer = [0; 32];
        let name = (!is_proc_foreign()).then(|| Task(self.0).read("comm", &mut buffer));
        match name.unwrap_or_default().trim_ascii_end() {
            [] => write!(formatter, "thread {}", self.0),
            name => write!(formatter, "thread {} \"{}\"", self.0, Lossy(name)),
        }
    }
}

/// A thread's number in `/proc`. It differs from its [`ThreadId`] if that was mounted in an outer PID namespace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Task(u32);

/// What a thread is doing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    /// It runs none of the program: a main thread that has exited, or a worker that the kernel has
    /// started for `io_uring` or vhost. It takes no signals.
    Inert,
    /// It has a processor, or is waiting for one.
    Runnable,
    /// It waits in the kernel, and no ordinary signal wakes it.
    Uninterruptible,
    /// It sleeps, or a debugger has stopped it.
    Asleep,
}

impl Task {
    /// Its ID, given whether `/proc` [is foreign](ThreadList::is_foreign). The error is an `errno`.
    pub fn id(self, is_foreign: bool) -> Result<ThreadId, i32> {
        match is_foreign {
            false => Ok(ThreadId(self.0)),
            true => numbers_in(self.path("status").as_c_str(), NUMBERS)
                .map(|(_, id)| ThreadId(id as u32)),
        }
    }

    /// What it is doing, unless it has ended or no descriptor is to be had.
    pub fn activity(self) -> Option<Activity> {
        const PF_IO_WORKER: u64 = 0x10;
        const PF_USER_WORKER: u64 = 0x4000;
        /// Of the first 31 signals, all but the two that cannot be blocked.
        const ALL_BLOCKED: u64 = 0x7ffb_feff;
        let mut buffer = [0; 1024];
        // The name comes first, in parentheses, and may hold anything.
        let after_name = self
            .read("stat", &mut buffer)
            .rsplit(|&byte| byte == b')')
            .next()?;
        let mut fields = str::from_utf8(after_name).ok()?.split_ascii_whitespace();
        let state = fields.next()?;
        let mut number = |skipped| fields.nth(skipped)?.parse::<u64>().ok();
        let (flags, blocked) = (number(5)?, number(22)?);
        // Older kernels gave these bits other meanings, so the mask has to agree.
        let is_worker = flags & (PF_IO_WORKER | PF_USER_WORKER) != 0 && blocked == ALL_BLOCKED;
        Some(match state {
            _ if is_worker => Activity::Inert,
            "Z" => Activity::Inert,
            "R" => Activity::Runnable,
            "D" => Activity::Uninterruptible,
            _ => Activity::Asleep,
        })
    }

    /// The system call that it is asleep in. A process that has changed its user id is not told.
    pub fn call_site(self) -> Option<CallSite> {
        let mut buffer = [0; 256];
        let mut fields = str::from_utf8(self.read("syscall", &mut buffer))
            .ok()?
            .split_ascii_whitespace();
        let number = fields.next()?.parse().ok()?;
        let mut word = || usize::from_str_radix(fields.next()?.strip_prefix("0x")?, 16).ok();
        let arguments = [word()?, word()?, word()?, word()?, word()?, word()?];
        Some(CallSite {
            call: Call { number, arguments },
            stack: word()?,
            next: word()?,
        })
    }

    /// How often it has gone to sleep.
    pub fn times_asleep(self) -> Option<usize> {
        let numbers = numbers_in(
            self.path("status").as_c_str(),
            b"\nvoluntary_ctxt_switches:",
        );
        numbers.ok().map(|(_, times)| times)
    }

    fn path(self, file: &str) -> Text<64> {
        Text::new(format_args!("/proc/self/task/{}/{file}", self.0))
    }

    fn read<'a>(self, file: &str, buffer: &'a mut [u8]) -> &'a [u8] {
        fd::read_start(self.path(file).as_c_str(), buffer)
    }
}

/// How often the calling thread has gone to sleep.
pub fn times_asleep() -> usize {
    // SAFETY: the struct is plain numbers, which the kernel fills in.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage.ru_nvcsw as usize
    }
}

/// The line with a thread's number in each namespace, from that of `/proc` inwards.
const NUMBERS: &[u8] = b"\nNSpid:";

/// How many numbers follow `field` in a thread's `status` file, and the last. The error is an `errno`.
fn numbers_in(status: &CStr, field: &[u8]) -> Result<(usize, usize), i32> {
    let file = KeptFd::open(status)?;
    let mut reader = ByteReader::<1024>::default();
    let (mut matched, mut count, mut last) = (0, 0, 0);
    // A user may be in any number of groups, whose line comes first.
    while let Ok(Some(byte)) = reader.next_byte(file.get_fresh()) {
        match (field.get(matched), byte) {
            (Some(&expected), _) if byte == expected => matched += 1,
            (Some(_), _) => matched = usize::from(byte == b'\n'),
            (None, b'0'..=b'9') => last = last * 10 + usize::from(byte - b'0'),
            (None, b'\n') => return Ok((count, last)),
            (None, _) => (count, last) = (count + 1, 0),
        }
    }
    Err(libc::ESRCH)
}

fn is_proc_foreign() -> bool {
    numbers_in(c"/proc/thread-self/status", NUMBERS).is_ok_and(|(count, _)| count > 1)
}

const DIRECTORY: &CStr = c"/proc/self/task";

/// Whether `/proc` shows this process.
pub fn can_be_listed() -> bool {
    !matches!(KeptFd::open(DIRECTORY), Err(libc::ENOENT))
}

/// The directory of threads. It stays open, so that a program that has run out of descriptors
/// can still collect, and so close the files that it has dropped.
pub struct ThreadList {
    directory: LazyFd,
    is_foreign: Option<bool>,
}

impl Default for ThreadList {
    fn default() -> Self {
        Self {
            directory: LazyFd::new(DIRECTORY),
            is_foreign: None,
        }
    }
}

impl ThreadList {
    /// How many threads there are. The error is an `errno`.
    pub fn count(&mut self) -> Result<usize, i32> {
        // The directory has two links of its own, and one for each thread.
        Ok((self.directory.status()?.st_nlink as usize).saturating_sub(2))
    }

    /// Whether `/proc` was mounted in an outer PID namespace.
    pub fn is_foreign(&mut self) -> bool {
        *self.is_foreign.get_or_insert_with(is_proc_foreign)
    }

    /// Visits the threads. When one ends meanwhile, the kernel loses its place, and skips or repeats others. So
    /// only the [count](Self::count) can show that none is missing. The outer error is an `errno`.
    pub fn try_for_each<E>(
        &mut self,
        mut visit: impl FnMut(Task) -> Result<(), E>,
    ) -> Result<Result<(), E>, i32> {
        // Offsets in the kernel's `linux_dirent64`.
        const LENGTH: usize = 16;
        const NAME: usize = 19;
        let directory = self.directory.open()?;
        let mut buffer = [0u8; 2048];
        // SAFETY: the descriptor is ours.
        unsafe { libc::lseek(directory, 0, libc::SEEK_SET) };
        loop {
            let (start, len) = (buffer.as_mut_ptr(), buffer.len());
            // SAFETY: the kernel writes at most `len` bytes.
            let read = unsafe { libc::syscall(libc::SYS_getdents64, directory, start, len) };
            let mut entries = &buffer[..checked(read)?];
            if entries.is_empty() {
                return Ok(Ok(()));
            }
            while !entries.is_empty() {
                let name = CStr::from_bytes_until_nul(&entries[NAME..]).unwrap_or_default();
                if let Ok(number) = name.to_str().unwrap_or_default().parse()
                    && let Err(error) = visit(Task(number))
                {
                    return Ok(Err(error));
                }
                entries =
                    &entries[u16::from_ne_bytes([entries[LENGTH], entries[LENGTH + 1]]).into()..];
            }
        }
    }
}
