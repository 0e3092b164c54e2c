//! Buffered input of bytes and of UTF-8 text, with a character of look-ahead.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::flush_stdout;
use crate::port::check_interrupt;
use crate::value::error::{Category, Error, Result};

const CHUNK: usize = 8192;

enum Origin {
    /// Everything is in the buffer.
    Memory,
    File(File),
    Stdin,
}

pub struct Input {
    origin: Origin,
    buffer: Vec<u8>,
    next: usize,
    /// How many bytes have left the buffer.
    discarded: usize,
    /// Set by `#!fold-case`.
    pub fold_case: bool,
}

impl Input {
    fn new(origin: Origin, buffer: Vec<u8>) -> Self {
        Self {
            origin,
            buffer,
            next: 0,
            discarded: 0,
            fold_case: false,
        }
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self::new(Origin::Memory, bytes)
    }

    pub fn from_file(file: File) -> Self {
        Self::new(Origin::File(file), Vec::new())
    }

    pub fn stdin() -> Self {
        Self::new(Origin::Stdin, Vec::new())
    }

    pub fn is_stdin(&self) -> bool {
        matches!(self.origin, Origin::Stdin)
    }

    /// How many bytes have been consumed.
    pub fn offset(&self) -> usize {
        self.discarded + self.next
    }

    /// Whether reading would return at once.
    pub fn is_ready(&self) -> bool {
        self.next < self.buffer.len() || self.wait(Some(&Timespec::default())).unwrap_or(true)
    }

    /// Waits for input. Unlike `read`, `poll` is not restarted after a signal such as Ctrl-C.
    fn wait(&self, timeout: Option<&Timespec>) -> io::Result<bool> {
        let stdin = io::stdin();
        let descriptor = match &self.origin {
            Origin::Memory => return Ok(true),
            Origin::File(file) => file.as_fd(),
            Origin::Stdin => stdin.as_fd(),
        };
        Ok(poll(&mut [PollFd::new(&descriptor, PollFlags::IN)], timeout)? > 0)
    }

    /// Reads more, and tells whether there was more.
    fn fill(&mut self) -> Result<bool> {
        match self.origin {
            Origin::Memory => return Ok(false),
            // A prompt must show before the wait for its answer.
            Origin::Stdin => flush_stdout()?,
            Origin::File(_) => {}
        }
        let mut chunk = [0; CHUNK];
        let length = loop {
            check_interrupt()?;
            let outcome = self.wait(None).and_then(|_| match &mut self.origin {
                Origin::File(file) => file.read(&mut chunk),
                _ => Ok(rustix::io::read(io::stdin(), &mut chunk)?),
            });
            match outcome {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => break outcome.map_err(|error| Error::io("read", &error))?,
            }
        };
        self.buffer.drain(..self.next);
        self.discarded += std::mem::take(&mut self.next);
        self.buffer.extend_from_slice(&chunk[..length]);
        Ok(length > 0)
    }

    #[inline]
    pub fn peek_byte_at(&mut self, distance: usize) -> Result<Option<u8>> {
        while self.next + distance >= self.buffer.len() && self.fill()? {}
        Ok(self.buffer.get(self.next + distance).copied())
    }

    pub fn next_byte(&mut self) -> Result<Option<u8>> {
        let byte = self.peek_byte_at(0)?;
        self.next += usize::from(byte.is_some());
        Ok(byte)
    }

    #[inline]
    pub fn peek_char(&mut self) -> Result<Option<char>> {
        match self.peek_byte_at(0)? {
            None => Ok(None),
            Some(byte) if byte.is_ascii() => Ok(Some(byte.into())),
            Some(first) => self.peek_wide_char(first),
        }
    }

    fn peek_wide_char(&mut self, first: u8) -> Result<Option<char>> {
        let width = first.leading_ones() as usize;
        self.peek_byte_at(width.min(4) - 1)?;
        let bytes = self.buffer.get(self.next..self.next + width);
        match bytes.and_then(|bytes| str::from_utf8(bytes).ok()?.chars().next()) {
            Some('\u{feff}') if self.offset() == 0 && !matches!(self.origin, Origin::Memory) => {
                self.next += width;
                self.peek_char()
            }
            Some(c) => Ok(Some(c)),
            None => {
                let message = format!("the input is not valid UTF-8 at byte {}", self.offset());
                self.next += 1;
                Err(Error::new(message).category(Category::Read))
            }
        }
    }

    #[inline]
    pub fn next_char(&mut self) -> Result<Option<char>> {
        let c = self.peek_char()?;
        self.next += c.map_or(0, char::len_utf8);
        Ok(c)
    }

    /// Consumes the next character if it is `wanted`.
    pub fn skip(&mut self, wanted: char) -> Result<bool> {
        let found = self.peek_char()? == Some(wanted);
        self.next += if found { wanted.len_utf8() } else { 0 };
        Ok(found)
    }

    /// The text up to a line ending of any kind, which is consumed.
    pub fn next_line(&mut self) -> Result<Option<String>> {
        let mut line = String::new();
        loop {
            match self.next_char()? {
                None if line.is_empty() => return Ok(None),
                None | Some('\n') => return Ok(Some(line)),
                Some('\r') => return self.skip('\n').map(|_| Some(line)),
                Some(c) => line.push(c),
            }
        }
    }
}
