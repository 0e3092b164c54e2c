//! Quasiquotation. The parts with nothing to evaluate stay constants.

use super::ast::Expr;
use super::{Expander, Form, Scope, Use, base_symbol};
use crate::value::Value;
use crate::value::error::Result;
use crate::value::memory::Grow;

/// The operand of `datum`, if that is `(word operand)`.
fn operand_of(word: &str, datum: Value, scope: Scope) -> Option<Value> {
    let (head, rest) = datum.split()?;
    let (operand, end) = rest.split()?;
    (end == Value::NIL && scope.is_word(head, word)).then_some(operand)
}

/// How `datum` changes the level of nesting, if it does.
fn level_change(datum: Value, scope: Scope) -> Option<isize> {
    let changes = [("quasiquote", 1), ("unquote", -1), ("unquote-splicing", -1)];
    changes
        .into_iter()
        .find_map(|(word, change)| operand_of(word, datum, scope).map(|_| change))
}

/// The list of `items` in front of `tail`.
fn prepend(mut items: Vec<Expr>, mut tail: Expr) -> Result<Expr> {
    while let (Some(Expr::Constant(item)), Expr::Constant(rest)) = (items.last(), &tail) {
        tail = Expr::Constant(Value::cons(*item, *rest)?);
        items.pop();
    }
    if items.is_empty() {
        return Ok(tail);
    }
    items.push(tail);
    Expr::call_library("%list*", items, None)
}

impl Expander {
    pub(super) fn quasiquote(&mut self, this: &Use) -> Result<Expr> {
        let [template] = this.operands else {
            return Err(this.malformed());
        };
        self.quasi(template, 1, this.scope)
    }

    fn quasi(&mut self, form: &Form, level: isize, scope: Scope) -> Result<Expr> {
        if let Some(items) = form.datum.as_vector() {
            let items = self.vector_parts(items, form)?;
            let end = Expr::Constant(Value::NIL);
            return match self.nested(|this| this.quasi_items(&items, end, level, scope))? {
                Expr::Constant(list) => Value::vector_of(&list.to_vec()?).map(Expr::Constant),
                list => Expr::call_library("list->vector", vec![list], form.span.clone()),
            };
        }
        if form.datum.as_pair().is_none() {
            return Ok(Expr::Constant(base_symbol(form.datum)));
        }
        let (mut items, mut tail) = self.dotted_parts(form)?;
        let level = level + level_change(form.datum, scope).unwrap_or(0);
        if level == 0 {
            return match operand_of("unquote", form.datum, scope) {
                Some(_) => self.expression(&items[1], scope),
                None => Err(form.error("there is no list here to splice into:")),
            };
        }
        // `(a . ,b)` is the same list as `(a unquote b)`.
        if let Some(position) = items.len().checked_sub(2).filter(|&position| position > 0)
            && let Some((rest, _)) = form.datum.pairs().nth(position)
            && level_change(rest, scope).is_some()
        {
            items.truncate(position);
            tail = self.part(rest, form);
        }
        self.nested(|this| {
            let tail = this.quasi(&tail, level, scope)?;
            this.quasi_items(&items, tail, level, scope)
        })
    }

    fn quasi_items(
        &mut self,
        items: &[Form],
        tail: Expr,
        level: isize,
        scope: Scope,
    ) -> Result<Expr> {
        let (mut segments, mut run, mut span) = (Vec::new(), Vec::new(), None);
        for item in items {
            run.make_room(2)?;
            segments.make_room(3)?;
            match operand_of("unquote-splicing", item.datum, scope).filter(|_| level == 1) {
                Some(operand) => {
                    if !run.is_empty() {
                        segments.push(prepend(
                            std::mem::take(&mut run),
                            Expr::Constant(Value::NIL),
                        )?);
                    }
                    segments.push(self.expression(&self.part(operand, item), scope)?);
                    span = item.span.clone();
                }
                None => run.push(self.quasi(item, level, scope)?),
            }
        }
        let rest = prepend(run, tail)?;
        if segments.is_empty() {
            return Ok(rest);
        }
        // What is spliced in last becomes the tail as it is.
        if !matches!(rest, Expr::Constant(Value::NIL)) {
            segments.push(rest);
        }
        Expr::call_library("append", segments, span)
    }
}
