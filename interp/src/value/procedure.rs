//! What is behind a procedure. Each is a closure, whose first word is its [`Code`].

use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::rc::Rc;

use super::error::{Error, Result};
use super::record::RecordProcedure;
use super::{Handle, Value, object};

pub struct Code {
    /// The number of arguments with which a call may jump straight to `entry`, or else
    /// [`Code::INDIRECT`].
    pub direct_arguments: Cell<usize>,
    /// The address of the first instruction, or [`Code::NO_ENTRY`] until a lambda is first called.
    pub entry: Cell<Value>,
    pub frame_size: Cell<usize>,
    pub body: Body,
}

object!(Code: Code);

pub enum Body {
    Lambda {
        name: Option<Rc<str>>,
        arity: Arity,
        capture_count: usize,
        /// What the expander has left for the compiler.
        tree: Rc<dyn Any>,
    },
    /// A `case-lambda`, which captures one procedure for each clause.
    Cases {
        name: Option<Rc<str>>,
        count: usize,
    },
    Primitive(&'static Primitive),
    Record(RecordProcedure),
}

pub struct Primitive {
    pub name: &'static str,
    pub arity: Arity,
    pub action: Action,
    /// Whether it may be run again after it has run out of memory.
    pub is_repeatable: bool,
}

/// It gets as many arguments as its arity says.
pub type Compute = fn(&[Value]) -> Result<Value>;

#[derive(Clone, Copy)]
pub enum Action {
    Compute(Compute),
    Control(Control),
}

/// What only the machine can do, since it involves the stack.
#[derive(Clone, Copy)]
pub enum Control {
    Apply,
    /// Calls its argument with the stack.
    Capture,
    /// Returns its second argument to the stack that is its first.
    Reinstate,
    Collect,
}

impl Code {
    pub const INDIRECT: usize = usize::MAX;
    pub const NO_ENTRY: Value = Value::ZERO;

    pub fn new(body: Body) -> Result<Handle<Self>> {
        Handle::new(Self {
            direct_arguments: Self::INDIRECT.into(),
            entry: Self::NO_ENTRY.into(),
            frame_size: 0.into(),
            body,
        })
    }

    /// A procedure that captures nothing.
    pub fn procedure(body: Body) -> Result<Value> {
        Ok(Value::new_closure(Self::new(body)?, 0)?.0)
    }

    pub fn cases(clauses: &[Value]) -> Result<Value> {
        let name = clauses
            .first()
            .and_then(|clause| clause.as_code()?.name())
            .map(Rc::from);
        let code = Self::new(Body::Cases {
            name,
            count: clauses.len(),
        })?;
        let (procedure, slots) = Value::new_closure(code, clauses.len())?;
        slots
            .iter()
            .zip(clauses)
            .for_each(|(slot, clause)| slot.set(*clause));
        Ok(procedure)
    }

    pub fn name(&self) -> Option<&str> {
        match &self.body {
            Body::Lambda { name, .. } | Body::Cases { name, .. } => name.as_deref(),
            Body::Primitive(primitive) => Some(primitive.name),
            Body::Record(procedure) => Some(&procedure.name),
        }
    }

    #[inline]
    pub fn capture_count(&self) -> usize {
        match &self.body {
            Body::Lambda { capture_count, .. } => *capture_count,
            Body::Cases { count, .. } => *count,
            Body::Primitive(_) | Body::Record(_) => 0,
        }
    }

    /// For a `case-lambda` this says nothing: its clauses decide.
    #[inline]
    pub fn arity(&self) -> Arity {
        match &self.body {
            Body::Lambda { arity, .. } => *arity,
            Body::Cases { .. } => Arity::at_least(0),
            Body::Primitive(primitive) => primitive.arity,
            Body::Record(procedure) => Arity::exactly(procedure.parameter_count()),
        }
    }

    #[cold]
    pub fn arity_error(&self, given: usize) -> Error {
        let name = self.name().unwrap_or("the procedure");
        Error::new(match self.body {
            Body::Cases { .. } => {
                format!("{name} has no form that takes {}", Arity::exactly(given))
            }
            _ => format!("{name} takes {}, but got {given}", self.arity()),
        })
    }
}

#[derive(Clone, Copy)]
pub struct Arity {
    pub min: usize,
    pub max: usize,
}

impl Arity {
    pub const fn exactly(count: usize) -> Self {
        Self {
            min: count,
            max: count,
        }
    }

    pub const fn at_least(min: usize) -> Self {
        Self {
            min,
            max: usize::MAX,
        }
    }

    #[inline]
    pub fn accepts(self, count: usize) -> bool {
        (self.min..=self.max).contains(&count)
    }
}

impl fmt::Display for Arity {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let plural = |count| if count == 1 { "" } else { "s" };
        match *self {
            Self {
                min,
                max: usize::MAX,
            } => write!(out, "at least {min} argument{}", plural(min)),
            Self { min, max } if min == max => write!(out, "{min} argument{}", plural(min)),
            Self { min, max } => write!(out, "{min} to {max} arguments"),
        }
    }
}
