//! Opening, closing and asking about ports.

use std::fs::File;

use super::parameters::Standard;
use super::{Primitive, copied_text, fixed, ok};
use crate::port::{Content, Direction, Input, Output, OutputFile, Port, open_file};
use crate::value::error::{Error, Result};
use crate::value::{Handle, Value, bytes_of};

pub static TABLE: &[Primitive] = &[
    fixed("port?", 1, |a| is(a[0], |_| true)),
    fixed("input-port?", 1, |a| is(a[0], Port::is_input)),
    fixed("output-port?", 1, |a| is(a[0], |port| !port.is_input())),
    fixed("textual-port?", 1, |a| {
        is(a[0], |port| port.content == Content::Textual)
    }),
    fixed("binary-port?", 1, |a| {
        is(a[0], |port| port.content == Content::Binary)
    }),
    fixed("input-port-open?", 1, |a| {
        a[0].expect::<Port>()
            .and_then(|p| ok(p.is_input() && p.is_open()))
    }),
    fixed("output-port-open?", 1, |a| {
        a[0].expect::<Port>()
            .and_then(|p| ok(!p.is_input() && p.is_open()))
    }),
    fixed("close-port", 1, |a| {
        a[0].expect::<Port>()?.close().and_then(ok)
    }),
    fixed("close-input-port", 1, |a| {
        close(a[0], true, "an input port")
    }),
    fixed("close-output-port", 1, |a| {
        close(a[0], false, "an output port")
    }),
    fixed("open-input-file", 1, |a| read_file(a[0], Content::Textual)),
    fixed("open-binary-input-file", 1, |a| {
        read_file(a[0], Content::Binary)
    }),
    fixed("open-output-file", 1, |a| {
        write_file(a[0], Content::Textual)
    }),
    fixed("open-binary-output-file", 1, |a| {
        write_file(a[0], Content::Binary)
    }),
    fixed("open-input-string", 1, |a| {
        Port::input(Content::Textual, Input::from_bytes(a[0].text()?.into()))
    }),
    fixed("open-input-bytevector", 1, |a| {
        let bytes = bytes_of(a[0].bytevector()?)?;
        Port::input(Content::Binary, Input::from_bytes(bytes))
    }),
    fixed("open-output-string", 0, |_| {
        Port::output(Content::Textual, Output::Memory(Vec::new()))
    }),
    fixed("open-output-bytevector", 0, |_| {
        Port::output(Content::Binary, Output::Memory(Vec::new()))
    }),
    fixed("get-output-string", 1, |a| {
        written(a[0], Content::Textual, |bytes| {
            Value::string_of(&String::from_utf8_lossy(bytes))
        })
    }),
    fixed("get-output-bytevector", 1, |a| {
        written(a[0], Content::Binary, Value::bytevector_of)
    }),
    fixed("eof-object", 0, |_| Ok(Value::EOF)),
    fixed("eof-object?", 1, |a| ok(a[0] == Value::EOF)),
];

/// The port that was given, or else the current one. It must be open and fit for `content`.
pub fn usable(
    given: Option<&Value>,
    default: Standard,
    content: Option<Content>,
) -> Result<Handle<Port>> {
    let value = given.map_or_else(|| default.current(), |port| Ok(*port))?;
    let port = value.expect::<Port>()?;
    match content {
        _ if !port.is_open() => Err(Error::about("the port is closed:", value)),
        Some(Content::Textual) if port.content == Content::Binary => {
            Err(Error::expected("a textual port", value))
        }
        // Filters need bytes from the standard streams, and the report offers no other way.
        Some(Content::Binary) if port.content == Content::Textual && !port.is_standard() => {
            Err(Error::expected("a binary port", value))
        }
        _ => Ok(port),
    }
}

fn is(value: Value, test: fn(&Port) -> bool) -> Result<Value> {
    ok(value.downcast::<Port>().is_some_and(|port| test(&port)))
}

fn close(value: Value, is_input: bool, description: &str) -> Result<Value> {
    let port = value
        .downcast::<Port>()
        .filter(|port| port.is_input() == is_input);
    port.ok_or_else(|| Error::expected(description, value))?
        .close()
        .and_then(ok)
}

fn read_file(path: Value, content: Content) -> Result<Value> {
    Port::input(
        content,
        Input::from_file(open_file(&copied_text(path)?, |path| File::open(path))?),
    )
}

fn write_file(path: Value, content: Content) -> Result<Value> {
    let path = copied_text(path)?;
    let file = open_file(&path, |path| File::create(path))?;
    Port::output(content, Output::File(OutputFile::new(file, path)))
}

fn written(value: Value, content: Content, convert: fn(&[u8]) -> Result<Value>) -> Result<Value> {
    let port = value.expect::<Port>()?;
    if let Direction::Output(output) = &port.direction
        && let Output::Memory(bytes) = &*output.borrow()
        && port.content == content
    {
        return convert(bytes);
    }
    let maker = if content == Content::Textual {
        "open-output-string"
    } else {
        "open-output-bytevector"
    };
    Err(Error::expected(&format!("a port from {maker}"), value))
}
