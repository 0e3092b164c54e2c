//! Reads data. What is still open is kept on a list, so nesting has no limit.

mod lexer;

use std::cell::Cell;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

pub use lexer::{CHARACTER_NAMES, ESCAPES, is_delimiter};
use lexer::{Lexer, Shape, Token};

use crate::port::Input;
use crate::value::error::{Error, Result};
use crate::value::memory::{Grow, Push, room_for};
use crate::value::source::{Source, Span};
use crate::value::symbol::Symbol;
use crate::value::{ListBuilder, Tag, Value};

/// Where the parts of a program's data stand in its source.
#[derive(Default)]
pub struct Spans {
    lists: FxHashMap<Value, Span>,
    /// A symbol has no identity of its own, so it goes by the pair that holds it.
    symbols: FxHashMap<Value, Span>,
}

impl Spans {
    pub fn of_list(&self, list: Value) -> Option<Span> {
        self.lists.get(&list).cloned()
    }

    pub fn of_symbol_in(&self, pair: Value) -> Option<Span> {
        self.symbols.get(&pair).cloned()
    }
}

/// The next datum, or none at the end of the input.
pub fn read(input: &mut Input) -> Result<Option<Value>> {
    let datum = Parser::new(input, None, &mut Spans::default()).datum()?;
    Ok(datum.map(|(datum, _)| datum))
}

/// The next datum of `source`, whose text `input` holds, and its place.
pub fn read_source(
    input: &mut Input,
    source: &Rc<Source>,
    spans: &mut Spans,
) -> Result<Option<(Value, Option<Span>)>> {
    Parser::new(input, Some(source), spans).datum()
}

enum Tail {
    None,
    AfterDot,
    Read(Value),
}

/// Something that has begun, and waits for a datum.
enum Open {
    Sequence {
        shape: Shape,
        closer: char,
        items: ListBuilder,
        tail: Tail,
    },
    Abbreviation(&'static str),
    Comment,
    Label {
        placeholder: Value,
    },
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    spans: &'a mut Spans,
    /// Each with the offset at which it began.
    open: Vec<(Open, usize)>,
    /// A placeholder for each label: a pair whose car receives the datum.
    labels: FxHashMap<u64, Value>,
    /// The placeholders that stand in for a datum that was not complete yet.
    used_early: FxHashSet<Value>,
}

impl<'a> Parser<'a> {
    fn new(input: &'a mut Input, source: Option<&'a Rc<Source>>, spans: &'a mut Spans) -> Self {
        Self {
            lexer: Lexer {
                input,
                source,
                start: 0,
            },
            spans,
            open: Vec::new(),
            labels: FxHashMap::default(),
            used_early: FxHashSet::default(),
        }
    }

    fn span_from(&self, start: usize) -> Option<Span> {
        self.lexer.span(start, self.lexer.input.offset())
    }

    fn datum(&mut self) -> Result<Option<(Value, Option<Span>)>> {
        while let Some(token) = self.lexer.next_token()? {
            if let Some((datum, start)) = self.take(token)?
                && let Some((datum, start)) = self.deliver(datum, start)?
            {
                self.replace_placeholders(datum)?;
                return Ok(Some((datum, self.span_from(start))));
            }
        }
        match self.open.last() {
            None => Ok(None),
            Some((Open::Sequence { .. }, start)) => Err(self
                .lexer
                .incomplete("this parenthesis is never closed", *start)),
            Some((_, start)) => Err(self.lexer.incomplete("a datum must follow this", *start)),
        }
    }

    /// Gives the datum that the token completes, if any, and where it began.
    fn take(&mut self, token: Token) -> Result<Option<(Value, usize)>> {
        let start = self.lexer.start;
        let opened = match token {
            Token::Atom(atom) => return Ok(Some((atom, start))),
            Token::Reference(label) => return Ok(Some((self.reference(label)?, start))),
            Token::Close(closer) => return self.close(closer).map(Some),
            Token::Dot => return self.dot().map(|()| None),
            Token::Open(shape, closer) => Open::Sequence {
                shape,
                closer,
                items: ListBuilder::new(),
                tail: Tail::None,
            },
            Token::Abbreviation(name) => Open::Abbreviation(name),
            Token::DatumComment => Open::Comment,
            Token::Label(label) => {
                let placeholder = Value::cons(Value::UNBOUND, Value::NIL)?;
                self.labels.try_push((label, placeholder))?;
                Open::Label { placeholder }
            }
        };
        self.open.try_push((opened, start))?;
        Ok(None)
    }

    fn dot(&mut self) -> Result<()> {
        match self.open.last_mut() {
            Some((
                Open::Sequence {
                    shape: Shape::List,
                    items,
                    tail: tail @ Tail::None,
                    ..
                },
                _,
            )) if !items.is_empty() => {
                *tail = Tail::AfterDot;
                Ok(())
            }
            _ => Err(self
                .lexer
                .error("a dot belongs before the last datum of a list")),
        }
    }

    fn close(&mut self, found: char) -> Result<(Value, usize)> {
        let (shape, list, start) = match self.open.pop() {
            None => {
                return Err(self
                    .lexer
                    .error(format!("this {found} has nothing to close")));
            }
            Some((Open::Sequence { closer, .. }, start)) if closer != found => {
                let error = self
                    .lexer
                    .error(format!("expected {closer} but found {found}"));
                return Err(match self.span_from(start) {
                    Some(span) => error.help(format!("the list opens at {}", span.location())),
                    None => error,
                });
            }
            Some((
                Open::Sequence {
                    shape,
                    items,
                    tail: Tail::None,
                    ..
                },
                start,
            )) => (shape, items.finish(Value::NIL), start),
            Some((
                Open::Sequence {
                    shape,
                    items,
                    tail: Tail::Read(tail),
                    ..
                },
                start,
            )) => (shape, items.finish(tail), start),
            Some(_) => {
                return Err(self
                    .lexer
                    .error(format!("a datum is missing before {found}")));
            }
        };
        let datum = match shape {
            Shape::List => self.note_list(list, start)?,
            Shape::Vector => Value::vector_of(&list.to_vec()?)?,
            Shape::Bytevector => {
                room_for(2 * list.length()?)?;
                let byte = |item: Value| u8::try_from(item.as_offset()).ok();
                let bytes: Option<Vec<u8>> = list.cars().map(byte).collect();
                self.lexer.start = start;
                let refuse = || {
                    self.lexer
                        .error("a bytevector holds integers from 0 to 255")
                };
                Value::bytevector_of(&bytes.ok_or_else(refuse)?)?
            }
        };
        Ok((datum, start))
    }

    fn note_list(&mut self, list: Value, start: usize) -> Result<Value> {
        if let Some(span) = self.span_from(start).filter(|_| list.has(Tag::Pair)) {
            self.spans.lists.try_push((list, span))?;
        }
        Ok(list)
    }

    /// Hands a datum to whatever waits for it. Gives it back if it is a whole one.
    fn deliver(&mut self, mut datum: Value, mut start: usize) -> Result<Option<(Value, usize)>> {
        loop {
            let span = if datum.is::<Symbol>() {
                self.span_from(start)
            } else {
                None
            };
            let Some((open, opened_at)) = self.open.last_mut() else {
                return Ok(Some((datum, start)));
            };
            let opened_at = *opened_at;
            match open {
                Open::Sequence { items, tail, .. } => {
                    match tail {
                        Tail::None => {
                            let pair = items.push(datum)?;
                            if let Some(span) = span {
                                self.spans.symbols.try_push((pair, span))?;
                            }
                        }
                        Tail::AfterDot => *tail = Tail::Read(datum),
                        Tail::Read(_) => {
                            self.lexer.start = start;
                            return Err(self.lexer.error("only one datum may follow a dot"));
                        }
                    }
                    return Ok(None);
                }
                Open::Comment => {
                    self.open.pop();
                    return Ok(None);
                }
                Open::Abbreviation(name) => {
                    let list = Value::list(&[Value::symbol(name)?, datum])?;
                    datum = self.note_list(list, opened_at)?;
                }
                Open::Label { .. } if self.used_early.contains(&datum) => {
                    return Err(self
                        .lexer
                        .error("a label cannot stand for an unfinished label"));
                }
                Open::Label { placeholder } => placeholder.pair()?.car.set(datum),
            }
            self.open.pop();
            start = opened_at;
        }
    }

    fn reference(&mut self, label: u64) -> Result<Value> {
        let unknown = || -> Error { self.lexer.error(format!("no datum is labelled #{label}=")) };
        let placeholder = *self.labels.get(&label).ok_or_else(unknown)?;
        let datum = placeholder.pair()?.car.get();
        if datum != Value::UNBOUND {
            return Ok(datum);
        }
        self.used_early.try_push(placeholder)?;
        Ok(placeholder)
    }

    fn replace_placeholders(&self, root: Value) -> Result<()> {
        if self.used_early.is_empty() {
            return Ok(());
        }
        let (mut pending, mut seen) = (vec![root], FxHashSet::default());
        while let Some(datum) = pending.pop() {
            seen.make_room(1)?;
            if !seen.insert(datum) {
                continue;
            }
            pending.make_room(datum.as_vector().map_or(2, <[_]>::len))?;
            let mut visit = |slot: &Cell<Value>| match slot.get().as_pair() {
                Some(pair) if self.used_early.contains(&slot.get()) => slot.set(pair.car.get()),
                _ => pending.push(slot.get()),
            };
            if let Some(pair) = datum.as_pair() {
                visit(&pair.car);
                visit(&pair.cdr);
            }
            datum.as_vector().unwrap_or_default().iter().for_each(visit);
        }
        Ok(())
    }
}
