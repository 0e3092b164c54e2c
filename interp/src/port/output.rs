//! Buffered output.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::rc::{Rc, Weak};

use crate::value::error::{Error, Failure, Result};

type SharedFile = RefCell<BufWriter<File>>;

pub enum Output {
    Stdout,
    Stderr,
    File(Rc<SharedFile>),
    Memory(Vec<u8>),
    ClosedFile,
}

struct Stdout {
    writer: BufWriter<io::Stdout>,
    is_terminal: bool,
    mid_line: bool,
}

thread_local! {
    static STDOUT: RefCell<Stdout> = RefCell::new(Stdout {
        writer: BufWriter::new(io::stdout()),
        is_terminal: io::stdout().is_terminal(),
        mid_line: false,
    });
    /// The files to flush at exit.
    static FILES: RefCell<Vec<Weak<SharedFile>>> = RefCell::default();
}

fn write_error(error: io::Error) -> Error {
    Error::io("write", &error)
}

/// When whoever reads the standard streams has left, the program ends quietly.
fn standard_write_error(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::Exit(0).into(),
        _ => write_error(error),
    }
}

pub fn flush_stdout() -> Result<()> {
    STDOUT
        .with_borrow_mut(|stdout| stdout.writer.flush())
        .map_err(standard_write_error)
}

/// Ends the line that the program has begun on standard output, if any.
pub fn start_stdout_line() -> Result<()> {
    if STDOUT.with_borrow(|stdout| stdout.mid_line) {
        Output::Stdout.write(b"\n")?;
    }
    flush_stdout()
}

pub fn flush_all() -> Result<()> {
    let files = FILES.with_borrow(|files| {
        let open = files.iter().filter_map(Weak::upgrade);
        open.map(|file| file.borrow_mut().flush())
            .fold(Ok(()), io::Result::and)
    });
    files.map_err(write_error).and(flush_stdout())
}

impl Output {
    pub fn to_file(file: File) -> Self {
        let file = Rc::new(RefCell::new(BufWriter::new(file)));
        FILES.with_borrow_mut(|files| {
            files.retain(|file| file.strong_count() > 0);
            files.push(Rc::downgrade(&file));
        });
        Self::File(file)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Stdout => STDOUT.with_borrow_mut(|stdout| {
                stdout.mid_line = bytes.last().map_or(stdout.mid_line, |&last| last != b'\n');
                stdout
                    .writer
                    .write_all(bytes)
                    .map_err(standard_write_error)?;
                if stdout.is_terminal {
                    stdout.writer.flush().map_err(standard_write_error)?;
                }
                Ok(())
            }),
            Self::Stderr => {
                flush_stdout()?;
                io::stderr().write_all(bytes).map_err(standard_write_error)
            }
            Self::File(file) => file.borrow_mut().write_all(bytes).map_err(write_error),
            Self::Memory(buffer) => {
                // The collector counts owned memory, but leaves it to its owner to stop.
                let size = buffer.len() + bytes.len();
                let over_limit = || besom::heap_limit().is_some_and(|limit| size > limit / 2);
                if size > buffer.capacity()
                    && (over_limit() || buffer.try_reserve(bytes.len()).is_err())
                {
                    return Err(Error::out_of_memory());
                }
                buffer.extend_from_slice(bytes);
                Ok(())
            }
            Self::ClosedFile => Err(Error::new("the port is closed")),
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        match self {
            Self::Stdout => flush_stdout(),
            Self::File(file) => file.borrow_mut().flush().map_err(write_error),
            Self::Stderr | Self::Memory(_) | Self::ClosedFile => Ok(()),
        }
    }

    pub fn close(&mut self) -> Result<()> {
        let flushed = self.flush();
        if matches!(self, Self::File(_)) {
            *self = Self::ClosedFile;
        }
        flushed
    }
}
