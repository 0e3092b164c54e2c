//! File descriptors that the collector keeps open behind the program's back.

use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::ops::Range;

use super::{checked, errno};

/// A descriptor that remembers its file. Daemons close every descriptor and reuse the numbers,
/// so one is only used, or closed, while it still names the file that was opened.
pub struct KeptFd {
    number: i32,
    file: Option<(u64, u64)>,
}

impl KeptFd {
    /// Opens `path` for reading. The error is an `errno`.
    pub fn open(path: &CStr) -> Result<Self, i32> {
        Self::adopt(open(path))
    }

    /// Takes over the result of a system call that opens a descriptor.
    pub fn adopt(result: i64) -> Result<Self, i32> {
        let number = checked(result)? as i32;
        Ok(Self {
            number,
            file: file_of(number),
        })
    }

    /// The descriptor's number, unless the program has closed it.
    pub fn get(&self) -> Option<i32> {
        (self.file.is_some() && file_of(self.number) == self.file).then_some(self.number)
    }

    /// The same without the check. The file must have just been opened.
    pub fn get_fresh(&self) -> i32 {
        self.number
    }
}

impl Drop for KeptFd {
    fn drop(&mut self) {
        if let Some(number) = self.get() {
            // SAFETY: the descriptor is still ours.
            unsafe { libc::syscall(libc::SYS_close, number) };
        }
    }
}

/// A file that is opened when it is needed, and again if the program has closed it.
pub struct LazyFd {
    path: &'static CStr,
    kept: Option<KeptFd>,
}

impl LazyFd {
    /// Opens nothing yet.
    pub const fn new(path: &'static CStr) -> Self {
        Self { path, kept: None }
    }

    /// The descriptor's number. The error is an `errno`.
    pub fn open(&mut self) -> Result<i32, i32> {
        if let Some(number) = self.kept.as_ref().and_then(KeptFd::get) {
            return Ok(number);
        }
        self.close();
        Ok(self.kept.insert(KeptFd::open(self.path)?).number)
    }

    /// What the kernel says of the file. The error is an `errno`.
    pub fn status(&mut self) -> Result<libc::stat, i32> {
        let current = |kept: &KeptFd| {
            status_of(kept.number)
                .filter(|status| Some((status.st_dev, status.st_ino)) == kept.file)
        };
        match self.kept.as_ref().and_then(current) {
            Some(status) => Ok(status),
            None => status_of(self.open()?).ok_or_else(errno),
        }
    }

    /// Has the next use open the file anew.
    pub fn close(&mut self) {
        self.kept = None;
    }
}

/// The result of the system call. The C library's wrapper would be a point at which threads are cancelled.
fn open(path: &CStr) -> i64 {
    let flags = libc::O_RDONLY | libc::O_CLOEXEC;
    // SAFETY: the path is a C string.
    unsafe { libc::syscall(libc::SYS_openat, libc::AT_FDCWD, path.as_ptr(), flags) }
}

/// The start of the file at `path`, or nothing.
pub fn read_start<'a>(path: &CStr, buffer: &'a mut [u8]) -> &'a [u8] {
    let number = open(path) as i32;
    if number < 0 {
        return &[];
    }
    let len = read_at(number, 0, buffer).unwrap_or(0);
    // SAFETY: the descriptor is ours.
    unsafe { libc::syscall(libc::SYS_close, number) };
    &buffer[..len]
}

/// Reads into `buffer` from `offset`, and returns how many bytes came. The error is an `errno`.
pub fn read_at(number: i32, offset: usize, buffer: &mut [u8]) -> Result<usize, i32> {
    let (start, len) = (buffer.as_mut_ptr(), buffer.len());
    // SAFETY: the kernel writes at most `len` bytes.
    checked(unsafe { libc::syscall(libc::SYS_pread64, number, start, len, offset) })
}

/// Reads a file of any length from its start, `N` bytes at a time.
pub struct ByteReader<const N: usize> {
    buffer: [u8; N],
    unread: Range<usize>,
    offset: usize,
}

impl<const N: usize> Default for ByteReader<N> {
    fn default() -> Self {
        Self {
            buffer: [0; N],
            unread: 0..0,
            offset: 0,
        }
    }
}

impl<const N: usize> ByteReader<N> {
    /// The next byte of the file with this `number`, or `None` at its end. The error is an `errno`.
    pub fn next_byte(&mut self, number: i32) -> Result<Option<u8>, i32> {
        if self.unread.is_empty() {
            self.unread = 0..read_at(number, self.offset, &mut self.buffer)?;
            self.offset += self.unread.len();
        }
        Ok(self.unread.next().map(|index| self.buffer[index]))
    }
}

/// What the kernel says of the file that a descriptor names.
fn status_of(number: i32) -> Option<libc::stat> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: the buffer is read only if `fstat` has filled it.
    unsafe { (libc::fstat(number, status.as_mut_ptr()) == 0).then(|| status.assume_init()) }
}

fn file_of(number: i32) -> Option<(u64, u64)> {
    status_of(number).map(|status| (status.st_dev, status.st_ino))
}
