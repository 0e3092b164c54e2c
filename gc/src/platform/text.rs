//! Text without allocation.

use std::ffi::CStr;
use std::fmt::{self, Write};

pub use super::process::write_error;

/// A string of fewer than `N` bytes on the stack. What does not fit is dropped.
#[derive(Clone, Copy)]
pub struct Text<const N: usize> {
    bytes: [u8; N],
    len: usize,
}

impl<const N: usize> Text<N> {
    /// Formats `arguments`.
    pub fn new(arguments: fmt::Arguments<'_>) -> Self {
        let mut text = Self {
            bytes: [0; N],
            len: 0,
        };
        // Our `write_str` never fails.
        let _ = text.write_fmt(arguments);
        text
    }

    /// The text up to its first NUL.
    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }
}

impl<const N: usize> Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let len = text.floor_char_boundary(N - 1 - self.len);
        self.bytes[self.len..][..len].copy_from_slice(&text.as_bytes()[..len]);
        self.len += len;
        Ok(())
    }
}

impl<const N: usize> fmt::Display for Text<N> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        Lossy(&self.bytes[..self.len]).fmt(formatter)
    }
}

/// Shows bytes as text, with U+FFFD for what is not UTF-8.
pub struct Lossy<'a>(pub &'a [u8]);

impl fmt::Display for Lossy<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            formatter.write_str(chunk.valid())?;
            if !chunk.invalid().is_empty() {
                formatter.write_char(char::REPLACEMENT_CHARACTER)?;
            }
        }
        Ok(())
    }
}

/// Writes one line to standard error, past the locks of Rust's and C's streams.
#[cold]
pub fn say(message: fmt::Arguments<'_>) {
    let mut line = Text::<512>::new(format_args!("besom: {message}"));
    line.bytes[line.len] = b'\n';
    write_error(&line.bytes[..=line.len]);
}
