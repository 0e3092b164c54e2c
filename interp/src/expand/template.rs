//! The templates of `syntax-rules`.
//!
//! A variable that matched under `n` ellipses is repeated by the innermost `n` around it.

use rustc_hash::FxHashMap;

use super::pattern::Capture;
use super::rules::Vocabulary;
use super::{Expander, Form, is_identifier};
use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::memory::Push;
use crate::value::symbol::Alias;

pub(super) enum Template {
    Variable(Occurrence),
    /// An identifier that the macro introduces.
    Identifier(Value),
    Datum(Value),
    List(Vec<Item>, Box<Template>),
    Vector(Vec<Item>),
}

pub(super) struct Item {
    template: Template,
    /// For each ellipsis that follows, outermost first, the variables that give its count.
    repeats: Vec<Vec<Occurrence>>,
}

#[derive(Clone, Copy)]
pub(super) struct Occurrence {
    variable: usize,
    /// How many of the enclosing ellipses select a part of the capture.
    depth: usize,
}

struct Parser<'a> {
    words: &'a Vocabulary<'a>,
    /// Inside `(... template)`.
    escaped: bool,
    /// The occurrences so far, with the number of ellipses that each still needs.
    occurrences: Vec<Occurrence>,
}

impl Expander {
    pub(super) fn template(&mut self, form: &Form, words: &Vocabulary) -> Result<Template> {
        let mut parser = Parser {
            words,
            escaped: false,
            occurrences: Vec::new(),
        };
        let template = parser.parse(self, form)?;
        match parser
            .occurrences
            .iter()
            .find(|occurrence| occurrence.depth > 0)
        {
            Some(short) => {
                let (name, _) = words.variables[short.variable];
                Err(Error::about("an ellipsis is missing after", name).at(form.span.clone()))
            }
            None => Ok(template),
        }
    }
}

impl Parser<'_> {
    fn is_ellipsis(&self, form: &Form) -> bool {
        !self.escaped && self.words.is_ellipsis(form.datum)
    }

    fn parse(&mut self, expander: &mut Expander, form: &Form) -> Result<Template> {
        if form.datum.as_pair().is_some() {
            let (parts, tail) = expander.dotted_parts(form)?;
            return expander.nested(|expander| match &parts[..] {
                [escape, inner] if self.is_ellipsis(escape) => {
                    self.escaped = true;
                    let template = self.parse(expander, inner);
                    self.escaped = false;
                    template
                }
                _ => Ok(Template::List(
                    self.items(expander, &parts)?,
                    Box::new(self.parse(expander, &tail)?),
                )),
            });
        }
        if let Some(items) = form.datum.as_vector() {
            let parts = expander.vector_parts(items, form)?;
            return expander
                .nested(|expander| self.items(expander, &parts))
                .map(Template::Vector);
        }
        Ok(match self.words.variable(form.datum) {
            Some(variable) => {
                let occurrence = Occurrence {
                    variable,
                    depth: self.words.variables[variable].1,
                };
                self.occurrences.push(occurrence);
                Template::Variable(occurrence)
            }
            None if self.is_ellipsis(form) => {
                return Err(form.error("this ellipsis is out of place:"));
            }
            None if is_identifier(form.datum) => Template::Identifier(form.datum),
            None => Template::Datum(form.datum),
        })
    }

    fn items(&mut self, expander: &mut Expander, parts: &[Form]) -> Result<Vec<Item>> {
        let (mut items, mut parts) = (Vec::new(), parts.iter().peekable());
        while let Some(part) = parts.next() {
            let first = self.occurrences.len();
            let mut item = Item {
                template: self.parse(expander, part)?,
                repeats: Vec::new(),
            };
            while parts.next_if(|next| self.is_ellipsis(next)).is_some() {
                let mut drivers = Vec::new();
                for occurrence in self.occurrences[first..].iter_mut().filter(|o| o.depth > 0) {
                    occurrence.depth -= 1;
                    drivers.push(*occurrence);
                }
                if drivers.is_empty() {
                    return Err(part.error("an ellipsis follows, but nothing repeats in"));
                }
                item.repeats.insert(0, drivers);
            }
            items.push(item);
        }
        Ok(items)
    }
}

/// Fills in a template, for one use of a macro.
pub(super) struct Transcriber<'a> {
    expander: &'a mut Expander,
    captures: &'a [Capture],
    renaming: Value,
    aliases: FxHashMap<Value, Value>,
    /// The turn that each enclosing ellipsis is at.
    turns: Vec<usize>,
}

impl<'a> Transcriber<'a> {
    pub fn new(expander: &'a mut Expander, captures: &'a [Capture], renaming: Value) -> Self {
        Self {
            expander,
            captures,
            renaming,
            aliases: FxHashMap::default(),
            turns: Vec::new(),
        }
    }

    fn capture(&self, Occurrence { variable, depth }: Occurrence) -> Option<&'a Capture> {
        let turns = &self.turns[self.turns.len() - depth..];
        turns
            .iter()
            .try_fold(&self.captures[variable], |capture, turn| match capture {
                Capture::Many(parts) => parts.get(*turn),
                Capture::One(_) => None,
            })
    }

    pub fn build(&mut self, template: &Template) -> Result<Value> {
        match template {
            Template::Datum(datum) => Ok(*datum),
            Template::Variable(occurrence) => match self.capture(*occurrence) {
                Some(Capture::One(datum)) => Ok(*datum),
                _ => Err(uneven()),
            },
            Template::Identifier(identifier) => self.alias(*identifier),
            Template::List(items, tail) => {
                let (items, mut list) = (self.build_items(items)?, self.build(tail)?);
                for item in items.into_iter().rev() {
                    list = Value::cons(item, list)?;
                    self.expander.introduced.try_push(list)?;
                }
                Ok(list)
            }
            Template::Vector(items) => {
                let vector = Value::vector_of(&self.build_items(items)?)?;
                self.expander.introduced.try_push(vector)?;
                Ok(vector)
            }
        }
    }

    fn alias(&mut self, original: Value) -> Result<Value> {
        if let Some(alias) = self.aliases.get(&original) {
            return Ok(*alias);
        }
        let alias = Value::object(Alias {
            original,
            renaming: self.renaming,
        })?;
        self.aliases.insert(original, alias);
        Ok(alias)
    }

    fn build_items(&mut self, items: &[Item]) -> Result<Vec<Value>> {
        let mut built = Vec::new();
        for item in items {
            self.repeat(&item.template, &item.repeats, &mut built)?;
        }
        Ok(built)
    }

    fn repeat(
        &mut self,
        template: &Template,
        repeats: &[Vec<Occurrence>],
        built: &mut Vec<Value>,
    ) -> Result<()> {
        let Some((drivers, inner)) = repeats.split_first() else {
            built.try_push(self.build(template)?)?;
            return self.expander.spend(1);
        };
        let counts = drivers.iter().map(|driver| match self.capture(*driver) {
            Some(Capture::Many(parts)) => Some(parts.len()),
            _ => None,
        });
        let agreed = counts.reduce(|a, b| a.filter(|_| a == b)).flatten();
        for turn in 0..agreed.ok_or_else(uneven)? {
            self.turns.push(turn);
            self.repeat(template, inner, built)?;
            self.turns.pop();
        }
        Ok(())
    }
}

fn uneven() -> Error {
    Error::new("the pattern variables before one ellipsis have matched different numbers of forms")
}
