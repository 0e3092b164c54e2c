//! The kernel's list of the process's threads, which has them all, whoever started them.

use std::ffi::CStr;
use std::fmt;

use super::errno;
use super::fd::{self, KeptFd};
use super::text::{Lossy, Text};

/// The kernel's number for a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

    /// Whether the thread is listed but runs none of the program: a main thread that has exited,
    /// or one of the kernel's `io_uring` workers.
    pub fn is_inert(self) -> bool {
        const PF_IO_WORKER: u32 = 0x10;
        let mut buffer = [0; 256];
        let status = self.read("stat", &mut buffer);
        // The name comes first, in parentheses, and may hold anything.
        let after_name = status
            .rsplit(|&byte| byte == b')')
            .next()
            .unwrap_or_default();
        let mut fields = str::from_utf8(after_name)
            .unwrap_or_default()
            .split_ascii_whitespace();
        let (state, flags) = (
            fields.next(),
            fields.nth(5).and_then(|text| text.parse::<u32>().ok()),
        );
        state == Some("Z") || flags.is_some_and(|flags| flags & PF_IO_WORKER != 0)
    }

    fn read<'a>(self, file: &str, buffer: &'a mut [u8]) -> &'a [u8] {
        let path = Text::<64>::new(format_args!("/proc/self/task/{}/{file}", self.0));
        KeptFd::open(path.as_c_str()).map_or(&[], |file| file.read(buffer))
    }
}

impl fmt::Display for ThreadId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.read("comm", &mut [0; 32]).trim_ascii_end() {
            [] => write!(formatter, "thread {}", self.0),
            name => write!(formatter, "thread {} \"{}\"", self.0, Lossy(name)),
        }
    }
}

/// Whether the process has never had a second thread.
pub fn is_single_threaded() -> bool {
    unsafe extern "C" {
        static __libc_single_threaded: std::sync::atomic::AtomicU8;
    }
    // SAFETY: glibc exports this byte for reading.
    unsafe { __libc_single_threaded.load(std::sync::atomic::Ordering::Relaxed) != 0 }
}

/// The directory of threads. It stays open, so that a program that has run out of descriptors
/// can still collect, and so close the files that it has dropped.
#[derive(Default)]
pub struct ThreadList(Option<KeptFd>);

impl ThreadList {
    /// Opens the directory if it is not open. The error is an `errno`.
    pub fn open(&mut self) -> Result<i32, i32> {
        if let Some(number) = self.0.as_ref().and_then(KeptFd::get) {
            return Ok(number);
        }
        self.0 = None;
        self.0
            .insert(KeptFd::open(c"/proc/self/task")?)
            .get()
            .ok_or(libc::EBADF)
    }

    /// Visits the threads other than the caller, and returns whether the list had the caller and as
    /// many threads as there were at the start: when one ends meanwhile, the kernel loses its place
    /// and skips others. The error is an `errno`.
    pub fn for_each_other(&mut self, mut visit: impl FnMut(ThreadId)) -> Result<bool, i32> {
        // Offsets in the kernel's `linux_dirent64`.
        const LENGTH: usize = 16;
        const NAME: usize = 19;
        let directory = self.open()?;
        // The directory has two links of its own, and one for each thread.
        let mut unlisted = fd::status_of(directory)
            .ok_or_else(errno)?
            .st_nlink
            .cast_signed()
            - 2;
        let (caller, mut saw_caller) = (ThreadId::current(), false);
        let mut buffer = [0u8; 1024];
        // SAFETY: the descriptor is ours.
        unsafe { libc::lseek(directory, 0, libc::SEEK_SET) };
        loop {
            // SAFETY: the kernel writes no more than the buffer's length.
            let read = unsafe {
                libc::syscall(
                    libc::SYS_getdents64,
                    directory,
                    buffer.as_mut_ptr(),
                    buffer.len(),
                )
            };
            let mut entries = &buffer[..usize::try_from(read).map_err(|_| errno())?];
            if entries.is_empty() {
                // Another PID namespace's list never has the caller.
                return Ok(unlisted <= 0 && saw_caller);
            }
            while !entries.is_empty() {
                let name = CStr::from_bytes_until_nul(&entries[NAME..]).unwrap_or_default();
                if let Ok(thread) = name.to_str().unwrap_or_default().parse().map(ThreadId) {
                    unlisted -= 1;
                    if thread == caller {
                        saw_caller = true;
                    } else {
                        visit(thread);
                    }
                }
                entries =
                    &entries[u16::from_ne_bytes([entries[LENGTH], entries[LENGTH + 1]]).into()..];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;

    use super::*;

    #[test]
    fn a_list_that_skips_threads_is_not_called_whole() {
        let start = |_| {
            let ((report, id), (keep, wait)) = (mpsc::channel(), mpsc::channel::<()>());
            thread::spawn(move || {
                report.send(ThreadId::current()).unwrap();
                wait.recv().unwrap_err();
            });
            (id.recv().unwrap(), keep)
        };
        let mut ending: Vec<_> = (0..100).map(start).collect();
        let staying: Vec<_> = (0..100).map(start).collect();
        let mut seen = Vec::new();
        let is_whole = ThreadList::default().for_each_other(|thread| {
            seen.push(thread);
            // They end between two reads of the directory.
            for (id, keep) in ending.drain(..) {
                drop(keep);
                while !id.is_gone() {
                    thread::yield_now();
                }
            }
        });
        assert!(!is_whole.unwrap() || staying.iter().all(|(id, _)| seen.contains(id)));
    }
}
