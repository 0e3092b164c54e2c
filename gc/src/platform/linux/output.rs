//! A file that the collector writes behind the program's back.

use std::fs::{File, TryLockError};
use std::io;
use std::os::fd::IntoRawFd;

use super::checked;
use super::fd::KeptFd;

/// Unlike a [`File`], it notices if the program closes its descriptor, and no thread is cancelled in it.
pub struct OutputFile(KeptFd);

impl OutputFile {
    /// Whether `file` is on a disk, and is no pipe or device.
    pub fn is_regular(file: &File) -> bool {
        file.metadata().is_ok_and(|about| about.is_file())
    }

    /// Locks `file` for as long as it is open, unless another process has. A file system that has no locks
    /// gives another error, and is used without.
    pub fn is_in_use(file: &File) -> bool {
        matches!(file.try_lock(), Err(TryLockError::WouldBlock))
    }

    /// Takes `file` over. If `is_inherited`, the programs that this one starts keep it open too, and
    /// with it any lock that it holds.
    pub fn new(file: File, is_inherited: bool) -> io::Result<Self> {
        let number = file.into_raw_fd();
        if is_inherited {
            // SAFETY: the descriptor is ours.
            unsafe { libc::fcntl(number, libc::F_SETFD, 0) };
        }
        let kept = KeptFd::adopt(number.into()).map_err(io::Error::from_raw_os_error)?;
        Ok(Self(kept))
    }

    /// Writes a start of `bytes` at `offset`, or without one wherever a pipe or a terminal takes them.
    /// Returns how many.
    pub fn write_some(&self, bytes: &[u8], offset: Option<u64>) -> io::Result<usize> {
        let closed = || io::Error::from_raw_os_error(libc::EBADF);
        let number = self.0.get().ok_or_else(closed)?;
        let call = offset.map_or(libc::SYS_write, |_| libc::SYS_pwrite64);
        let (start, len) = (bytes.as_ptr(), bytes.len());
        // SAFETY: the kernel reads at most `len` bytes. `write` ignores the last argument.
        let written = unsafe { libc::syscall(call, number, start, len, offset.unwrap_or(0)) };
        checked(written).map_err(io::Error::from_raw_os_error)
    }
}

/// Writes to standard error past the locks of Rust's and C's streams.
pub fn write_error(bytes: &[u8]) {
    // SAFETY: the kernel reads that many bytes.
    unsafe { libc::syscall(libc::SYS_write, 2, bytes.as_ptr(), bytes.len()) };
}
