//! Ports. One that becomes unreachable is flushed and closed by its destructor.

mod buffers;
mod input;
mod interrupt;
mod output;
mod utf16;

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io;

pub use buffers::{
    OutputFile, check_collected_ports, flush_all, flush_on, flush_stdout, start_stdout_line,
};
pub use input::Input;
pub use interrupt::{INTERRUPTED, check_interrupt};
pub use output::Output;

use crate::value::error::{Error, Result, abridged};
use crate::value::{Value, object};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Textual,
    Binary,
}

pub enum Direction {
    Input(RefCell<Input>),
    Output(RefCell<Output>),
}

pub struct Port {
    pub content: Content,
    pub direction: Direction,
    open: Cell<bool>,
}

object!(Port: Port);

impl Port {
    pub fn input(content: Content, input: Input) -> Result<Value> {
        let direction = Direction::Input(input.into());
        Value::object(Self {
            content,
            direction,
            open: true.into(),
        })
    }

    pub fn output(content: Content, output: Output) -> Result<Value> {
        let direction = Direction::Output(output.into());
        Value::object(Self {
            content,
            direction,
            open: true.into(),
        })
    }

    pub fn is_input(&self) -> bool {
        matches!(self.direction, Direction::Input(_))
    }

    pub fn is_standard(&self) -> bool {
        match &self.direction {
            Direction::Input(input) => input.borrow().is_stdin(),
            Direction::Output(output) => {
                matches!(*output.borrow(), Output::Stdout | Output::Stderr)
            }
        }
    }

    pub fn is_open(&self) -> bool {
        self.open.get()
    }

    pub fn close(&self) -> Result<()> {
        self.open.set(false);
        match &self.direction {
            Direction::Input(input) => drop(input.replace(Input::from_bytes(Vec::new()))),
            Direction::Output(output) => output.borrow_mut().close()?,
        }
        Ok(())
    }
}

/// Opens a file. If descriptors have run out, first closes the ports that nothing reaches.
pub fn open_file(path: &str, open: fn(&str) -> io::Result<File>) -> Result<File> {
    const ENFILE: i32 = 23;
    const EMFILE: i32 = 24;
    let opened = open(path).or_else(|error| match error.raw_os_error() {
        Some(ENFILE | EMFILE) => {
            besom::collect();
            open(path)
        }
        _ => Err(error),
    });
    let refuse_folder = |file: File| match file.metadata()?.is_dir() {
        true => Err(io::ErrorKind::IsADirectory.into()),
        false => Ok(file),
    };
    opened
        .and_then(refuse_folder)
        .map_err(|error| Error::io(&format!("open {}", abridged(path)), &error))
}
