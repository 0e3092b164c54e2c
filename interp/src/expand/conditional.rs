//! The forms that choose: `if`, `when`, `unless`, `and`, `or`, `cond` and `case`.

use super::ast::{Call, Clause, Expr, Var, Variable};
use super::{Expander, Form, Scope, Use};
use crate::value::Value;
use crate::value::error::Result;
use crate::value::memory::{Grow, Push, room_for};

impl Expander {
    pub(super) fn if_form(&mut self, this: &Use) -> Result<Expr> {
        let mut parts = self.expressions(this.operands, this.scope)?;
        if parts.len() == 2 {
            parts.push(Expr::UNSPECIFIED);
        }
        let [test, consequent, alternative] = parts.try_into().map_err(|_| this.malformed())?;
        Ok(Expr::branch(test, consequent, alternative))
    }

    pub(super) fn one_armed(&mut self, this: &Use, when: bool) -> Result<Expr> {
        let [test, body @ ..] = this.operands else {
            return Err(this.malformed());
        };
        let test = self.expression(test, this.scope)?;
        let test = if when {
            test
        } else {
            Expr::Not(Box::new(test))
        };
        Ok(Expr::branch(
            test,
            self.body(body, this.scope)?,
            Expr::UNSPECIFIED,
        ))
    }

    pub(super) fn and(&mut self, this: &Use) -> Result<Expr> {
        let mut tests = self.expressions(this.operands, this.scope)?;
        let last = tests.pop().unwrap_or(Expr::Constant(Value::TRUE));
        let clauses = tests.into_iter().map(|test| Clause {
            test: Expr::Not(Box::new(test)),
            consequent: Some(Expr::Constant(Value::FALSE)),
        });
        Ok(Expr::Cond(clauses.collect(), Box::new(last)))
    }

    pub(super) fn or(&mut self, this: &Use) -> Result<Expr> {
        self.expressions(this.operands, this.scope).map(Expr::any)
    }

    /// The first part of a clause, or none for `else`, and its other parts.
    fn clause(&mut self, clause: &Form, this: &Use) -> Result<(Option<Form>, Vec<Form>)> {
        let mut parts = self.parts(clause)?.into_iter();
        let head = parts.next().ok_or_else(|| this.malformed())?;
        if !this.scope.is_word(head.datum, "else") {
            return Ok((Some(head), parts.collect()));
        }
        if !this
            .operands
            .last()
            .is_some_and(|last| std::ptr::eq(last, clause))
        {
            return Err(clause.error("the else clause must come last:"));
        }
        Ok((None, parts.collect()))
    }

    /// The call that `=> receiver` makes with `subject`, if that is what the body is.
    fn arrow(&mut self, body: &[Form], subject: &Var, scope: Scope) -> Result<Option<Expr>> {
        let [arrow, receiver] = body else {
            return Ok(None);
        };
        if !scope.is_word(arrow.datum, "=>") {
            return Ok(None);
        }
        let operator = self.expression(receiver, scope)?;
        Ok(Some(super::binding::call(
            operator,
            vec![Expr::local(subject)],
            receiver.span.clone(),
        )))
    }

    fn clause_body(&mut self, body: &[Form], scope: Scope) -> Result<Expr> {
        match body {
            [only] => self.expression(only, scope),
            _ => self.body(body, scope),
        }
    }

    pub(super) fn cond(&mut self, this: &Use) -> Result<Expr> {
        self.cond_clauses(this.operands, this)
    }

    fn cond_clauses(&mut self, mut forms: &[Form], this: &Use) -> Result<Expr> {
        let mut clauses = Vec::new();
        let otherwise = loop {
            let Some(form) = forms.split_off_first() else {
                break Expr::UNSPECIFIED;
            };
            clauses.make_room(1)?;
            let (test, body) = self.clause(form, this)?;
            let Some(test) = test else {
                break self.clause_body(&body, this.scope)?;
            };
            let (test, subject) = (self.expression(&test, this.scope)?, Variable::temporary());
            if let Some(call) = self.arrow(&body, &subject, this.scope)? {
                let rest = self.nested(|expander| expander.cond_clauses(forms, this))?;
                break Expr::bind(
                    &subject,
                    test,
                    Expr::branch(Expr::local(&subject), call, rest),
                );
            }
            let consequent = (!body.is_empty()).then(|| self.clause_body(&body, this.scope));
            clauses.push(Clause {
                test,
                consequent: consequent.transpose()?,
            });
        };
        Ok(Expr::Cond(clauses, Box::new(otherwise)))
    }

    pub(super) fn case(&mut self, this: &Use) -> Result<Expr> {
        let [key, forms @ ..] = this.operands else {
            return Err(this.malformed());
        };
        let (key, subject) = (self.expression(key, this.scope)?, Variable::temporary());
        let (mut clauses, mut otherwise) = (Vec::new(), Expr::UNSPECIFIED);
        for form in forms {
            clauses.make_room(1)?;
            let (data, body) = self.clause(form, this)?;
            let consequent = match self.arrow(&body, &subject, this.scope)? {
                Some(call) => call,
                None => self.clause_body(&body, this.scope)?,
            };
            match data {
                Some(data) => {
                    let test = self.is_one_of(&subject, &data)?;
                    clauses.push(Clause {
                        test,
                        consequent: Some(consequent),
                    });
                }
                None => otherwise = consequent,
            }
        }
        Ok(Expr::bind(
            &subject,
            key,
            Expr::Cond(clauses, Box::new(otherwise)),
        ))
    }

    fn is_one_of(&mut self, subject: &Var, data: &Form) -> Result<Expr> {
        let mut tests = Vec::new();
        for form in self.parts(data)? {
            let operands = vec![
                Expr::local(subject),
                Expr::Constant(self.strip(form.datum)?),
            ];
            room_for(size_of::<Call>() + 2 * size_of::<Expr>())?;
            tests.try_push(Expr::call_library("eqv?", operands, None)?)?;
        }
        room_for(tests.len() * size_of::<Clause>())?;
        Ok(Expr::any(tests))
    }
}
