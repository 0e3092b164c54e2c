//! Writing to ports.

use super::parameters::Standard;
use super::ports::usable;
use super::{Primitive, byte, ok, optional, part};
use crate::port::Content::{self, Binary, Textual};
use crate::port::check_interrupt;
use crate::port::{Direction, Output};
use crate::print::{Style, print};
use crate::value::error::{Error, Result};
use crate::value::{Value, bytes_of, text_of};

pub static TABLE: &[Primitive] = &[
    optional("display", 1..=2, |a| show(a, Style::Display)).with_effects(),
    optional("write", 1..=2, |a| show(a, Style::Write)).with_effects(),
    optional("write-shared", 1..=2, |a| show(a, Style::WriteShared)).with_effects(),
    // The report lets it loop for ever on a cycle. Labels are the better answer.
    optional("write-simple", 1..=2, |a| show(a, Style::Write)).with_effects(),
    optional("newline", 0..=1, |a| send(a.first(), Textual, b"\n")),
    optional("write-char", 1..=2, |a| {
        send(
            a.get(1),
            Textual,
            a[0].char()?.encode_utf8(&mut [0; 4]).as_bytes(),
        )
    }),
    optional("write-string", 1..=4, |a| {
        send_all(a.get(1), Textual, part(a[0].string()?, a, 2)?, |chars| {
            text_of(chars).map(String::into_bytes)
        })
    })
    .with_effects(),
    optional("write-u8", 1..=2, |a| {
        send(a.get(1), Binary, &[byte(a[0])?])
    }),
    optional("write-bytevector", 1..=4, |a| {
        send_all(a.get(1), Binary, part(a[0].bytevector()?, a, 2)?, bytes_of)
    })
    .with_effects(),
    optional("flush-output-port", 0..=1, |a| {
        with(a.first(), None, Output::flush)
    }),
];

fn with(
    port: Option<&Value>,
    content: Option<Content>,
    work: impl FnOnce(&mut Output) -> Result<()>,
) -> Result<Value> {
    let port = usable(port, Standard::Output, content)?;
    match &port.direction {
        Direction::Output(output) => work(&mut output.borrow_mut()).and_then(ok),
        Direction::Input(_) => Err(Error::expected("an output port", port.into())),
    }
}

fn send(port: Option<&Value>, content: Content, bytes: &[u8]) -> Result<Value> {
    with(port, Some(content), |output| output.write(bytes))
}

/// Piece by piece, so that a long sequence needs no long copy.
fn send_all<T>(
    port: Option<&Value>,
    content: Content,
    items: &[T],
    encode: fn(&[T]) -> Result<Vec<u8>>,
) -> Result<Value> {
    const PIECE: usize = 8192;
    with(port, Some(content), |output| {
        items
            .chunks(PIECE)
            .try_for_each(|piece| output.write(&encode(piece)?))
    })
}

fn show(a: &[Value], style: Style) -> Result<Value> {
    with(a.get(1), Some(Textual), |output| {
        print(a[0], style, &mut |text| {
            check_interrupt().and_then(|()| output.write(text.as_bytes()))
        })
    })
}
