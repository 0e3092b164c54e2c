//! Writing to ports.

use std::cell::Cell;

use super::parameters::Standard;
use super::ports::usable;
use super::{Primitive, byte, ok, optional, part};
use crate::port::Content::{self, Binary, Textual};
use crate::port::check_interrupt;
use crate::port::{Direction, Output};
use crate::print::{Style, print};
use crate::value::Value;
use crate::value::error::{Error, Result};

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
        let text: String = part(a[0].string()?, a, 2)?.iter().map(Cell::get).collect();
        send(a.get(1), Textual, text.as_bytes())
    }),
    optional("write-u8", 1..=2, |a| {
        send(a.get(1), Binary, &[byte(a[0])?])
    }),
    optional("write-bytevector", 1..=4, |a| {
        let bytes: Vec<u8> = part(a[0].bytevector()?, a, 2)?
            .iter()
            .map(Cell::get)
            .collect();
        send(a.get(1), Binary, &bytes)
    }),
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

fn show(a: &[Value], style: Style) -> Result<Value> {
    with(a.get(1), Some(Textual), |output| {
        print(a[0], style, &mut |text| {
            check_interrupt().and_then(|()| output.write(text.as_bytes()))
        })
    })
}
