//! The values of parameters, and the parameters for the standard ports.

use std::cell::Cell;

use crate::expand::builtin;
use crate::port::{Content, Input, Output, Port};
use crate::value::Value;
use crate::value::error::Result;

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
        let mut bindings = builtin::global("%parameters")?
            .get()
            .cars()
            .filter_map(Value::split);
        match bindings.find(|(bound, _)| *bound == key) {
            Some((_, port)) => Ok(port),
            None => Ok(key.pair()?.car.get()),
        }
    }
}
