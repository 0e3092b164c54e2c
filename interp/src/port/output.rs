//! Where an output port sends its bytes.

use std::io::{self, Write};

use super::buffers::{OutputFile, flush_stdout, standard_write_error, write_stdout};
use crate::value::error::{Error, Result};
use crate::value::memory::Grow;

pub enum Output {
    Stdout,
    Stderr,
    File(OutputFile),
    Memory(Vec<u8>),
    ClosedFile,
}

impl Output {
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Stdout => write_stdout(bytes),
            Self::Stderr => {
                flush_stdout()?;
                io::stderr().write_all(bytes).map_err(standard_write_error)
            }
            Self::File(file) => file.write(bytes),
            Self::Memory(buffer) => {
                buffer.make_room(bytes.len())?;
                buffer.extend_from_slice(bytes);
                Ok(())
            }
            Self::ClosedFile => Err(Error::new("the port is closed")),
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        match self {
            Self::Stdout => flush_stdout(),
            Self::File(file) => file.flush(),
            Self::Stderr | Self::Memory(_) | Self::ClosedFile => Ok(()),
        }
    }

    pub fn close(&mut self) -> Result<()> {
        match std::mem::replace(self, Self::ClosedFile) {
            Self::File(file) => file.close(),
            other => {
                *self = other;
                self.flush()
            }
        }
    }
}
