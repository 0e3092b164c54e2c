//! The values of parameters, and the parameters for the standard ports.
//!
//! The bindings in force are a tree that never changes, so a continuation can keep it. A node is
//! `#(key value left right)`, and the bits of a key's hash give the way to it.

use std::cell::Cell;

use super::{Primitive, fixed};
use crate::expand::builtin;
use crate::port::{Content, Input, Output, Port};
use crate::value::Value;
use crate::value::error::Result;

pub static TABLE: &[Primitive] = &[
    fixed("%parameter-value", 2, |a| value_of(a[0], a[1])),
    fixed("%bind-parameter", 3, |a| {
        bind(a[0], a[1], a[2], way_to(a[1]))
    }),
    fixed("%input-key", 0, |_| Standard::Input.parameter_key()),
    fixed("%output-key", 0, |_| Standard::Output.parameter_key()),
    fixed("%error-key", 0, |_| Standard::Error.parameter_key()),
];

/// The turns to take, from the highest bit down. No two keys have the same.
fn way_to(key: Value) -> u64 {
    /// 2^64 divided by the golden ratio.
    const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
    key.bits().wrapping_mul(SCATTER)
}

/// The index of the branch that `way` takes first.
fn branch(way: u64) -> usize {
    2 + (way >> 63) as usize
}

/// A key is a pair, whose car is the value for when nothing binds it.
fn value_of(mut tree: Value, key: Value) -> Result<Value> {
    let mut way = way_to(key);
    while let Some(node @ [bound, value, _, _]) = tree.as_vector() {
        if bound.get() == key {
            return Ok(value.get());
        }
        (tree, way) = (node[branch(way)].get(), way << 1);
    }
    Ok(key.pair()?.car.get())
}

fn bind(tree: Value, key: Value, value: Value, way: u64) -> Result<Value> {
    let mut node = [key, value, Value::NIL, Value::NIL];
    match tree.as_vector() {
        Some([bound, _, left, right]) if bound.get() == key => {
            (node[2], node[3]) = (left.get(), right.get())
        }
        Some(other) => {
            node = std::array::from_fn(|index| other[index].get());
            node[branch(way)] = bind(node[branch(way)], key, value, way << 1)?;
        }
        None => {}
    }
    Value::vector_of(&node)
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
        value_of(builtin::global("%parameters")?.get(), self.parameter_key()?)
    }
}
