//! The patterns of `syntax-rules`.

use std::cell::Cell;
use std::ops::Range;

use super::limits::BYTES_PER_STEP;
use super::rules::Vocabulary;
use super::{Expander, Form, Scope, is_identifier};
use crate::equal::equal;
use crate::value::Value;
use crate::value::error::Result;
use crate::value::memory::{Push, room_for};

pub(super) enum Pattern {
    Anything,
    Variable(usize),
    Literal(Value),
    Datum(Value),
    List(Box<Sequence>, Box<Pattern>),
    Vector(Box<Sequence>),
}

pub(super) struct Sequence {
    before: Vec<Pattern>,
    /// What stands before the ellipsis, and the variables in it.
    repeated: Option<(Pattern, Range<usize>)>,
    after: Vec<Pattern>,
}

/// What a pattern variable has matched.
#[derive(Clone)]
pub(super) enum Capture {
    One(Value),
    Many(Vec<Capture>),
}

impl Expander {
    pub(super) fn pattern(
        &mut self,
        form: &Form,
        words: &mut Vocabulary,
        depth: usize,
    ) -> Result<Pattern> {
        let datum = form.datum;
        if datum.as_pair().is_some() {
            let (items, tail) = self.dotted_parts(form)?;
            return self.nested(|this| {
                let sequence = this.pattern_sequence(&items, words, depth)?;
                Ok(Pattern::List(
                    sequence,
                    Box::new(this.pattern(&tail, words, depth)?),
                ))
            });
        }
        if let Some(items) = datum.as_vector() {
            let items = self.vector_parts(items, form)?;
            return self
                .nested(|this| this.pattern_sequence(&items, words, depth))
                .map(Pattern::Vector);
        }
        Ok(if !is_identifier(datum) {
            Pattern::Datum(datum)
        } else if words.literals.contains(&datum) {
            Pattern::Literal(datum)
        } else if words.is_ellipsis(datum) {
            return Err(form.error("this ellipsis is out of place:"));
        } else if words.is_wildcard(datum) {
            Pattern::Anything
        } else if words.variable(datum).is_some() {
            return Err(form.error("this pattern variable occurs twice:"));
        } else {
            words.variables.push((datum, depth));
            Pattern::Variable(words.variables.len() - 1)
        })
    }

    fn pattern_sequence(
        &mut self,
        items: &[Form],
        words: &mut Vocabulary,
        depth: usize,
    ) -> Result<Box<Sequence>> {
        let mut sequence = Box::new(Sequence {
            before: Vec::new(),
            repeated: None,
            after: Vec::new(),
        });
        let mut items = items.iter().peekable();
        while let Some(item) = items.next() {
            if sequence.repeated.is_some() {
                sequence.after.push(self.pattern(item, words, depth)?);
            } else if items
                .next_if(|next| words.is_ellipsis(next.datum))
                .is_some()
            {
                let first = words.variables.len();
                let pattern = self.pattern(item, words, depth + 1)?;
                sequence.repeated = Some((pattern, first..words.variables.len()));
            } else {
                sequence.before.push(self.pattern(item, words, depth)?);
            }
        }
        Ok(sequence)
    }
}

pub(super) struct Matcher {
    pub captures: Vec<Capture>,
    macro_scope: Scope,
    use_scope: Scope,
}

impl Matcher {
    pub fn new(variable_count: usize, macro_scope: Scope, use_scope: Scope) -> Self {
        Self {
            captures: vec![Capture::One(Value::NIL); variable_count],
            macro_scope,
            use_scope,
        }
    }

    pub fn matches(&mut self, pattern: &Pattern, datum: Value) -> Result<bool> {
        Ok(match pattern {
            Pattern::Anything => true,
            Pattern::Variable(index) => {
                self.captures[*index] = Capture::One(datum);
                true
            }
            Pattern::Literal(literal) => {
                is_identifier(datum)
                    && self
                        .use_scope
                        .same_meaning(datum, self.macro_scope, *literal)
            }
            Pattern::Datum(expected) => equal(*expected, datum)?,
            Pattern::List(sequence, tail) => {
                let limit = if sequence.repeated.is_some() {
                    usize::MAX
                } else {
                    sequence.before.len()
                };
                room_for(datum.pairs().take(limit).count() * BYTES_PER_STEP)?;
                let mut pairs = datum.pairs();
                let items: Vec<_> = pairs.by_ref().take(limit).map(|(_, item)| item).collect();
                self.matches_sequence(sequence, &items)? && self.matches(tail, pairs.rest())?
            }
            Pattern::Vector(sequence) => {
                let Some(items) = datum.as_vector() else {
                    return Ok(false);
                };
                room_for(items.len() * BYTES_PER_STEP)?;
                self.matches_sequence(sequence, &items.iter().map(Cell::get).collect::<Vec<_>>())?
            }
        })
    }

    fn matches_each(&mut self, patterns: &[Pattern], items: &[Value]) -> Result<bool> {
        for (pattern, item) in patterns.iter().zip(items) {
            if !self.matches(pattern, *item)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn matches_sequence(&mut self, sequence: &Sequence, items: &[Value]) -> Result<bool> {
        let Sequence {
            before,
            repeated,
            after,
        } = sequence;
        let Some(spare) = items.len().checked_sub(before.len() + after.len()) else {
            return Ok(false);
        };
        let (middle, last) = items[before.len()..].split_at(spare);
        if !(self.matches_each(before, items)? && self.matches_each(after, last)?) {
            return Ok(false);
        }
        let Some((pattern, variables)) = repeated else {
            return Ok(middle.is_empty());
        };
        let mut columns = vec![Vec::new(); variables.len()];
        for item in middle {
            if !self.matches(pattern, *item)? {
                return Ok(false);
            }
            for (column, capture) in columns
                .iter_mut()
                .zip(&mut self.captures[variables.clone()])
            {
                column.try_push(std::mem::replace(capture, Capture::One(Value::NIL)))?;
            }
        }
        self.captures
            .splice(variables.clone(), columns.into_iter().map(Capture::Many));
        Ok(true)
    }
}
