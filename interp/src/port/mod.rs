//! Ports. One that becomes unreachable is flushed and closed by its destructor.

mod input;
mod output;

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io;

pub use input::Input;
pub use output::{Output, flush_all, flush_stdout, start_stdout_line};

use crate::error::{Error, Result};
use crate::library;
use crate::value::Value;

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
        .map_err(|error| Error::io(&format!("open {path}"), &error))
}

/// The ports that a process starts with.
#[derive(Clone, Copy)]
pub enum Standard {
    Input,
    Output,
    Error,
}

thread_local! {
    static PARAMETERS: [Cell<Option<Value>>; 3] = const { [const { Cell::new(None) }; 3] };
}

impl Standard {
    /// The key of the port's parameter: a pair of its first value and no converter.
    pub fn parameter_key(self) -> Result<Value> {
        if let Some(key) = PARAMETERS.with(|keys| keys[self as usize].get()) {
            return Ok(key);
        }
        let port = match self {
            Self::Input => Port::input(Content::Textual, Input::stdin()),
            Self::Output => Port::output(Content::Textual, Output::Stdout),
            Self::Error => Port::output(Content::Textual, Output::Stderr),
        };
        let key = Value::cons(port?, Value::FALSE)?;
        PARAMETERS.with(|keys| keys[self as usize].set(Some(key)));
        Ok(key)
    }

    /// The value of the parameter.
    pub fn current(self) -> Result<Value> {
        let key = self.parameter_key()?;
        let mut bindings = library::global("%parameters")?
            .get()
            .cars()
            .filter_map(Value::split);
        match bindings.find(|(bound, _)| *bound == key) {
            Some((_, port)) => Ok(port),
            None => Ok(key.pair()?.car.get()),
        }
    }
}
