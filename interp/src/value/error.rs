//! Whatever stops evaluation, and the error objects that programs catch.

use std::io;

use super::source::Span;
use super::{Value, object};

pub type Result<T> = std::result::Result<T, Error>;

/// One word, so that a `Result<Value>` is returned in registers.
pub struct Error(Box<Failure>);

pub enum Failure {
    /// A mistake that the interpreter found. It is raised as an error object.
    Problem(Problem),
    OutOfMemory,
    /// The program raises an object. Outside the machine, no handler has taken it.
    Raise(Value),
    Interrupted,
    Exit(u8),
}

#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub enum Category {
    #[default]
    General,
    File,
    Read,
    /// A read error that more text could mend.
    Incomplete,
    /// The irritant is a name that has no definition.
    Unbound,
    /// Something that is no expression stands where one is expected.
    Misplaced,
}

/// What a report can say besides the message.
#[derive(Clone, Default)]
pub struct Details {
    pub category: Category,
    pub span: Option<Span>,
    pub help: Option<String>,
}

pub struct Problem {
    pub message: String,
    pub irritants: Vec<Value>,
    pub details: Details,
}

/// An error object.
pub struct Condition {
    pub message: Value,
    pub irritants: Value,
    pub details: Details,
}

object!(Condition: Condition);

impl Problem {
    pub fn to_condition(&self) -> Result<Value> {
        Value::object(Condition {
            message: Value::string_of(&self.message)?,
            irritants: Value::list(&self.irritants)?,
            details: self.details.clone(),
        })
    }

    pub fn out_of_memory() -> Self {
        let message = match besom::heap_limit() {
            Some(limit) => format!(
                "out of memory: the program's data does not fit in the heap limit of {}",
                crate::value::units::bytes(limit as u64)
            ),
            None => "out of memory: the system has no more to give".to_owned(),
        };
        Self {
            message,
            irritants: Vec::new(),
            details: Details::default(),
        }
    }
}

impl Error {
    #[cold]
    pub fn new(message: impl Into<String>) -> Self {
        let (message, details) = (message.into(), Details::default());
        Failure::Problem(Problem {
            message,
            irritants: Vec::new(),
            details,
        })
        .into()
    }

    /// A message that is followed by the offending value.
    #[cold]
    pub fn about(message: impl Into<String>, irritant: Value) -> Self {
        Self::new(message).edit(|problem| problem.irritants.push(irritant))
    }

    #[cold]
    #[inline(never)]
    pub fn expected(description: &str, got: Value) -> Self {
        Self::about(format!("expected {description}, got"), got)
    }

    #[cold]
    #[inline(never)]
    pub fn out_of_memory() -> Self {
        Failure::OutOfMemory.into()
    }

    #[cold]
    pub fn unsupported_complex() -> Self {
        Self::new("complex numbers are not supported")
    }

    /// `action` is what could not be done, such as "open notes.txt".
    #[cold]
    pub fn io(action: &str, error: &io::Error) -> Self {
        let cause = error.to_string();
        let cause = cause.split(" (os error").next().unwrap_or_default();
        Self::new(format!("cannot {action}: {cause}")).category(Category::File)
    }

    fn edit(mut self, change: impl FnOnce(&mut Problem)) -> Self {
        if let Failure::Problem(problem) = &mut *self.0 {
            change(problem);
        }
        self
    }

    pub fn category(self, category: Category) -> Self {
        self.edit(|problem| problem.details.category = category)
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        self.edit(|problem| problem.details.help = Some(help.into()))
    }

    /// Places the error in the source, unless it has a place already.
    pub fn at(self, span: Option<Span>) -> Self {
        self.edit(|problem| problem.details.span = problem.details.span.take().or(span))
    }

    /// Names the procedure that failed. Internal ones, whose names start with `%`, stay unnamed.
    #[cold]
    pub fn within(self, name: &str) -> Self {
        if name.starts_with('%') {
            return self;
        }
        self.edit(|problem| problem.message = format!("{name}: {}", problem.message))
    }

    pub fn failure(&self) -> &Failure {
        &self.0
    }

    pub fn is_out_of_memory(&self) -> bool {
        matches!(*self.0, Failure::OutOfMemory)
    }

    /// Absent if this is no mistake, but an interrupt or an exit.
    pub fn kind(&self) -> Option<Category> {
        match &*self.0 {
            Failure::Problem(problem) => Some(problem.details.category),
            Failure::Raise(object) => Some(
                object
                    .downcast::<Condition>()
                    .map_or(Category::General, |condition| condition.details.category),
            ),
            Failure::OutOfMemory => Some(Category::General),
            Failure::Interrupted | Failure::Exit(_) => None,
        }
    }
}

/// As much of a text from the input as belongs in a message.
pub fn abridged(text: &str) -> String {
    const LIMIT: usize = 1000;
    match text.len() > LIMIT {
        true => format!("{} ...", &text[..text.floor_char_boundary(LIMIT)]),
        false => text.to_owned(),
    }
}

impl From<Failure> for Error {
    #[cold]
    fn from(failure: Failure) -> Self {
        Self(Box::new(failure))
    }
}

impl From<besom::OutOfMemory> for Error {
    fn from(_: besom::OutOfMemory) -> Self {
        Self::out_of_memory()
    }
}
