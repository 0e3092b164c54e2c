//! Reading from ports.

use super::parameters::Standard;
use super::ports::usable;
use super::{Primitive, natural, ok, optional, part};
use crate::port::Content::{self, Binary, Textual};
use crate::port::{Direction, Input};
use crate::read::read;
use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::memory::Push;

pub static TABLE: &[Primitive] = &[
    optional("read", 0..=1, |a| or_eof(with(a.first(), Textual, read)?)).with_effects(),
    optional("read-char", 0..=1, |a| {
        or_eof(with(a.first(), Textual, Input::next_char)?)
    }),
    optional("peek-char", 0..=1, |a| {
        or_eof(with(a.first(), Textual, Input::peek_char)?)
    }),
    optional("char-ready?", 0..=1, |a| {
        with(a.first(), Textual, |input| ok(input.is_ready()))
    }),
    optional("read-line", 0..=1, |a| {
        with(a.first(), Textual, Input::next_line)?
            .map_or(Ok(Value::EOF), |line| Value::string_of(&line))
    })
    .with_effects(),
    optional("read-string", 1..=2, |a| {
        let text: Option<String> = with(a.get(1), Textual, |input| {
            take(natural(a[0])?, || input.next_char())
        })?;
        text.map_or(Ok(Value::EOF), |text| Value::string_of(&text))
    })
    .with_effects(),
    optional("read-u8", 0..=1, |a| {
        or_eof(with(a.first(), Binary, Input::next_byte)?)
    }),
    optional("peek-u8", 0..=1, |a| {
        or_eof(with(a.first(), Binary, |input| input.peek_byte_at(0))?)
    }),
    optional("u8-ready?", 0..=1, |a| {
        with(a.first(), Binary, |input| ok(input.is_ready()))
    }),
    optional("read-bytevector", 1..=2, |a| {
        bytes(a.get(1), natural(a[0])?)?
            .map_or(Ok(Value::EOF), |bytes| Value::bytevector_of(&bytes))
    })
    .with_effects(),
    optional("read-bytevector!", 1..=4, |a| {
        let room = part(a[0].bytevector()?, a, 2)?;
        let Some(bytes) = bytes(a.get(1), room.len())? else {
            return Ok(Value::EOF);
        };
        room.iter()
            .zip(&bytes)
            .for_each(|(slot, byte)| slot.set(*byte));
        Ok(Value::count(bytes.len()))
    })
    .with_effects(),
];

fn with<T>(
    port: Option<&Value>,
    content: Content,
    work: impl FnOnce(&mut Input) -> Result<T>,
) -> Result<T> {
    let port = usable(port, Standard::Input, Some(content))?;
    match &port.direction {
        Direction::Input(input) => work(&mut input.borrow_mut()),
        Direction::Output(_) => Err(Error::expected("an input port", port.into())),
    }
}

fn or_eof(item: Option<impl Into<Value>>) -> Result<Value> {
    Ok(item.map_or(Value::EOF, Into::into))
}

/// Up to `count` items, or nothing if the input has ended before the first.
fn take<T, C: Default + Push<T>>(
    count: usize,
    mut next: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<C>> {
    let mut items = C::default();
    for taken in 0..count {
        match next()? {
            Some(item) => items.try_push(item)?,
            None if taken == 0 => return Ok(None),
            None => break,
        }
    }
    Ok(Some(items))
}

fn bytes(port: Option<&Value>, count: usize) -> Result<Option<Vec<u8>>> {
    with(port, Binary, |input| take(count, || input.next_byte()))
}
