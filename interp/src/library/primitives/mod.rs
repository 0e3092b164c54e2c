//! The procedures that are written in Rust. Those whose names start with `%` are for the library.

mod chars;
mod collector;
mod control;
mod input;
mod lists;
mod numbers;
mod output;
mod parameters;
mod ports;
mod records;
mod sequences;
mod strings;
mod system;

use std::ops::{Range, RangeInclusive};

pub use system::set_command_line;

use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::memory::room_for;
use crate::value::procedure::{Action, Arity, Compute, Control, Primitive};

pub fn all() -> impl Iterator<Item = &'static Primitive> {
    let tables = [
        chars::TABLE,
        collector::TABLE,
        control::TABLE,
        input::TABLE,
        lists::ACCESSORS,
        lists::TABLE,
        numbers::TABLE,
        output::TABLE,
        parameters::TABLE,
        ports::TABLE,
        records::TABLE,
        sequences::TABLE,
        strings::TABLE,
        system::TABLE,
    ];
    tables.into_iter().flatten()
}

const fn optional(
    name: &'static str,
    counts: RangeInclusive<usize>,
    compute: Compute,
) -> Primitive {
    let arity = Arity {
        min: *counts.start(),
        max: *counts.end(),
    };
    Primitive {
        name,
        arity,
        action: Action::Compute(compute),
        is_repeatable: true,
    }
}

const fn fixed(name: &'static str, count: usize, compute: Compute) -> Primitive {
    optional(name, count..=count, compute)
}

const fn variadic(name: &'static str, min: usize, compute: Compute) -> Primitive {
    optional(name, min..=usize::MAX, compute)
}

const fn control(name: &'static str, arity: Arity, control: Control) -> Primitive {
    Primitive {
        name,
        arity,
        action: Action::Control(control),
        is_repeatable: false,
    }
}

impl Primitive {
    /// For one that may have read or written something by the time it fails.
    const fn with_effects(self) -> Self {
        Self {
            is_repeatable: false,
            ..self
        }
    }
}

/// The result of a primitive that cannot fail.
#[inline]
fn ok(value: impl Into<Value>) -> Result<Value> {
    Ok(value.into())
}

fn natural(value: Value) -> Result<usize> {
    match value.as_fixnum().map(usize::try_from) {
        Some(Ok(n)) => Ok(n),
        None if value.as_big().is_some() => {
            Err(Error::about("this number is out of range:", value))
        }
        _ => Err(Error::expected(
            "an exact integer that is not negative",
            value,
        )),
    }
}

/// The text of a string, with room for the copies that the standard library is about to make.
fn copied_text(string: Value) -> Result<String> {
    const COPIES: usize = 3;
    let text = string.text()?;
    room_for(COPIES * text.len()).map(|()| text)
}

fn byte(value: Value) -> Result<u8> {
    u8::try_from(value.as_offset()).map_err(|_| Error::expected("an integer from 0 to 255", value))
}

/// The part of a sequence that the optional `start` and `end` in `bounds` select.
fn range(bounds: &[Value], length: usize) -> Result<Range<usize>> {
    let bound = |position: usize, default: usize, least: usize| match bounds.get(position) {
        None => Ok(default),
        Some(given) if (least..=length).contains(&given.as_offset()) => Ok(given.as_offset()),
        Some(given) => Err(Error::expected(
            &format!("an index from {least} to {length}"),
            *given,
        )),
    };
    let start = bound(0, 0, 0)?;
    Ok(start..bound(1, length, start)?)
}

/// `items`, cut to the bounds in `arguments` from position `first` on.
fn part<'a, T>(items: &'a [T], arguments: &[Value], first: usize) -> Result<&'a [T]> {
    Ok(&items[range(arguments.get(first..).unwrap_or_default(), items.len())?])
}

/// Whether each argument is `related` to the next. All are converted, so all are checked.
#[inline]
fn chain<T>(
    arguments: &[Value],
    convert: impl Fn(Value) -> Result<T>,
    related: impl Fn(&T, &T) -> bool,
) -> Result<Value> {
    let (mut previous, mut holds) = (convert(arguments[0])?, true);
    for argument in &arguments[1..] {
        let next = convert(*argument)?;
        holds &= related(&previous, &next);
        previous = next;
    }
    ok(holds)
}
