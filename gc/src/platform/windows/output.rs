//! Files that the collector writes behind the program's back.

use std::fs::File;
use std::io::{self, Write};
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsRawHandle;
use std::ptr::null_mut;

use windows_sys::Win32::Foundation::{ERROR_LOCK_VIOLATION, GetLastError};
use windows_sys::Win32::Storage::FileSystem::{FILE_TYPE_DISK, GetFileType, LockFile, WriteFile};
use windows_sys::Win32::System::Console::{GetStdHandle, STD_ERROR_HANDLE};

/// One such file.
pub struct OutputFile(File);

impl OutputFile {
    /// Whether `file` is on a disk. Its metadata would call a pipe or a device a file too.
    pub fn is_regular(file: &File) -> bool {
        // SAFETY: the handle is open.
        unsafe { GetFileType(file.as_raw_handle()) == FILE_TYPE_DISK }
    }

    /// Locks `file` for as long as it is open, unless another process has. A lock keeps readers out too, so
    /// it is on a byte that no file reaches.
    pub fn is_in_use(file: &File) -> bool {
        // SAFETY: the handle is open.
        unsafe {
            LockFile(file.as_raw_handle(), 0, 1 << 30, 1, 0) == 0
                && GetLastError() == ERROR_LOCK_VIOLATION
        }
    }

    /// Takes `file` over. No child can inherit its lock.
    pub fn new(file: File, _is_inherited: bool) -> io::Result<Self> {
        Ok(Self(file))
    }

    /// Writes a start of `bytes` at `offset`, or without one wherever a pipe or a terminal takes them.
    /// Returns how many.
    pub fn write_some(&self, bytes: &[u8], offset: Option<u64>) -> io::Result<usize> {
        match offset {
            Some(offset) => self.0.seek_write(bytes, offset),
            None => (&self.0).write(bytes),
        }
    }
}

/// Writes to standard error, past the locks of Rust's and C's streams.
pub fn write_error(bytes: &[u8]) {
    let (start, len) = (bytes.as_ptr(), bytes.len() as u32);
    // SAFETY: it reads that many bytes, and fails if there is no such stream.
    unsafe {
        WriteFile(
            GetStdHandle(STD_ERROR_HANDLE),
            start,
            len,
            &mut 0,
            null_mut(),
        )
    };
}
