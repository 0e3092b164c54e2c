//! Writes data as text, without recursion.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use crate::number;
use crate::port::Port;
use crate::read::{CHARACTER_NAMES, ESCAPES, is_delimiter};
use crate::value::error::{Condition, Error, Result};
use crate::value::record::{RecordType, type_name};
use crate::value::symbol::base_symbol;
use crate::value::{Slots, Tag, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Display,
    /// As `read` would take it, with labels for cycles.
    Write,
    /// With labels for everything that occurs twice.
    WriteShared,
}

/// Hands the text to `sink` piece by piece.
pub fn print(value: Value, style: Style, sink: &mut dyn FnMut(&str) -> Result<()>) -> Result<()> {
    const PIECE: usize = 256;
    let mut printer = Printer {
        style,
        labels: find_labels(value, style),
        next_label: 0,
        steps: vec![Step::Datum(value)],
        text: String::new(),
    };
    while let Some(step) = printer.steps.pop() {
        printer.take(step);
        if printer.text.len() >= PIECE {
            sink(&printer.text)?;
            printer.text.clear();
        }
    }
    sink(&printer.text)
}

/// The start of the text, for a message.
pub fn brief(value: Value, style: Style) -> String {
    const LIMIT: usize = 200;
    let mut text = String::new();
    let whole = print(value, style, &mut |piece| {
        text.push_str(piece);
        if text.len() > LIMIT {
            Err(Error::new("long enough"))
        } else {
            Ok(())
        }
    });
    if whole.is_err() {
        text.truncate(text.floor_char_boundary(LIMIT));
        text.push_str(" ...");
    }
    text
}

/// The fields of a record that shows them.
fn visible_fields(value: Value) -> Option<Slots> {
    let record = value
        .as_record()
        .filter(|record| record.record_type().is::<RecordType>())?;
    Some(record.fields())
}

/// The values that are printed as part of `value`.
fn parts(value: Value) -> impl DoubleEndedIterator<Item = Value> {
    let pair = value.split().into_iter().flat_map(<[Value; 2]>::from);
    let slots = value
        .as_vector()
        .or_else(|| visible_fields(value))
        .unwrap_or_default();
    pair.chain(slots.iter().map(|slot| slot.get()))
        .chain(value.as_multiple())
}

/// Tells, cheaply, that a datum has no cycle if it is not very large.
fn is_small_tree(value: Value) -> bool {
    const LIMIT: usize = 100_000;
    let (mut pending, mut seen) = (Vec::from_iter(parts(value)), 0);
    while let Some(part) = pending.pop() {
        pending.extend(parts(part));
        seen += 1;
        if seen + pending.len() > LIMIT {
            return false;
        }
    }
    true
}

/// The objects that need a label, none of which has its number yet.
fn find_labels(value: Value, style: Style) -> FxHashMap<Value, Option<usize>> {
    let mut labels = FxHashMap::default();
    if style != Style::WriteShared && is_small_tree(value) {
        return labels;
    }
    let mut is_finished = FxHashMap::default();
    let mut pending = vec![(value, false)];
    while let Some((value, leaving)) = pending.pop() {
        if leaving {
            is_finished.insert(value, true);
        } else if let Some(&finished) = is_finished.get(&value) {
            if !finished || style == Style::WriteShared {
                labels.insert(value, None);
            }
        } else if parts(value).next().is_some() {
            is_finished.insert(value, false);
            pending.push((value, true));
            pending.extend(parts(value).rev().map(|part| (part, false)));
        }
    }
    labels
}

enum Step {
    Datum(Value),
    /// What follows an item of a list, up to the closing parenthesis.
    Rest(Value),
    /// Each after a space.
    Items(Slots),
    Text(&'static str),
}

struct Printer {
    style: Style,
    labels: FxHashMap<Value, Option<usize>>,
    next_label: usize,
    steps: Vec<Step>,
    text: String,
}

impl Printer {
    fn take(&mut self, step: Step) {
        match step {
            Step::Text(text) => self.text.push_str(text),
            Step::Datum(value) => self.datum(value),
            Step::Items([]) => {}
            Step::Items([first, rest @ ..]) => {
                self.open(" ", [Step::Items(rest), Step::Datum(first.get())]);
            }
            Step::Rest(Value::NIL) => self.text.push(')'),
            Step::Rest(rest) => match rest.split().filter(|_| !self.labels.contains_key(&rest)) {
                Some((car, cdr)) => self.open(" ", [Step::Rest(cdr), Step::Datum(car)]),
                None => self.open(" . ", [Step::Text(")"), Step::Datum(rest)]),
            },
        }
    }

    /// Writes `text`, and plans `steps`, which are taken from last to first.
    fn open<const N: usize>(&mut self, text: &str, steps: [Step; N]) {
        self.text.push_str(text);
        self.steps.extend(steps);
    }

    fn datum(&mut self, value: Value) {
        match self.labels.get_mut(&value) {
            Some(Some(label)) => return self.text.push_str(&format!("#{label}#")),
            Some(unnumbered) => {
                *unnumbered = Some(self.next_label);
                self.text.push_str(&format!("#{}=", self.next_label));
                self.next_label += 1;
            }
            None => {}
        }
        if let Some((car, cdr)) = value.split() {
            self.open("(", [Step::Rest(cdr), Step::Datum(car)]);
        } else if let Some([first, rest @ ..]) = value.as_vector() {
            self.open(
                "#(",
                [Step::Text(")"), Step::Items(rest), Step::Datum(first.get())],
            );
        } else if let Some(values) = value.as_multiple() {
            self.open("#<values ", [Step::Text(">"), Step::Datum(values)]);
        } else if let Some(record) = value.as_record() {
            let opening = format!("#<{}", type_name(record.record_type()));
            let fields = visible_fields(value).unwrap_or_default();
            self.open(&opening, [Step::Text(">"), Step::Items(fields)]);
        } else {
            // Writing to a string does not fail.
            let _ = atom(&mut self.text, value, self.style == Style::Display);
        }
    }
}

fn atom(out: &mut String, value: Value, display: bool) -> std::fmt::Result {
    if let Some(number) = value.as_number() {
        out.write_str(&number::text::format(number, 10))
    } else if let Some(text) = value.as_string() {
        let chars = text.iter().map(|c| c.get());
        if display {
            chars.into_iter().try_for_each(|c| out.write_char(c))
        } else {
            quote(out, '"', chars)
        }
    } else if let Some(name) = base_symbol(value).symbol_name() {
        if display || is_plain_name(&name) {
            out.write_str(&name)
        } else {
            quote(out, '|', name.chars())
        }
    } else if let Some(c) = value.as_char() {
        match CHARACTER_NAMES.iter().find(|(_, named)| *named == c) {
            _ if display => out.write_char(c),
            Some((name, _)) => write!(out, "#\\{name}"),
            None if is_invisible(c) => write!(out, "#\\x{:x}", u32::from(c)),
            None => write!(out, "#\\{c}"),
        }
    } else if let Some(bytes) = value.as_bytevector() {
        out.push_str("#u8(");
        for (index, byte) in bytes.iter().enumerate() {
            write!(out, "{}{}", if index == 0 { "" } else { " " }, byte.get())?;
        }
        out.write_char(')')
    } else if value.has(Tag::Vector) {
        out.write_str("#()")
    } else if let Some(code) = value.as_code() {
        match code.name() {
            Some(name) => write!(out, "#<procedure {name}>"),
            None => out.write_str("#<procedure>"),
        }
    } else if let Some(port) = value.downcast::<Port>() {
        write!(
            out,
            "#<{} port>",
            if port.is_input() { "input" } else { "output" }
        )
    } else if let Some(message) = value
        .downcast::<Condition>()
        .and_then(|c| c.message.text().ok())
    {
        out.push_str("#<error ");
        quote(out, '"', message.chars())?;
        out.write_char('>')
    } else if value.is::<RecordType>() {
        write!(out, "#<record type {}>", type_name(value))
    } else if let Some((_article, noun)) =
        value.kind().and_then(|k| k.description().split_once(' '))
    {
        write!(out, "#<{noun}>")
    } else {
        out.write_str(match value {
            Value::TRUE => "#t",
            Value::FALSE => "#f",
            Value::NIL => "()",
            Value::EOF => "#<eof>",
            _ => "#<unspecified>",
        })
    }
}

fn is_invisible(c: char) -> bool {
    c != ' ' && (c.is_control() || c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'))
}

/// Whether a symbol reads back without vertical lines.
fn is_plain_name(name: &str) -> bool {
    !(matches!(name, "" | ".")
        || name.starts_with('#')
        || name.contains(|c| is_delimiter(c) || matches!(c, '\'' | '\\'))
        || number::text::looks_numeric(name))
}

fn quote(out: &mut String, mark: char, text: impl Iterator<Item = char>) -> std::fmt::Result {
    out.push(mark);
    for c in text {
        match ESCAPES.iter().find(|(_, meaning)| *meaning == c) {
            Some((letter, _)) => write!(out, "\\{letter}")?,
            None if c == mark || c == '\\' => write!(out, "\\{c}")?,
            None if is_invisible(c) => write!(out, "\\x{:x};", u32::from(c))?,
            None => out.push(c),
        }
    }
    out.write_char(mark)
}
