//! The forms that bind variables: `lambda`, the `let` family and `do`.

use std::rc::Rc;

use super::ast::{Expr, Lambda, Loop, Statement, Var, Variable};
use super::body::{Step, assemble};
use super::{Expander, Form, Scope, Use, base_symbol, is_identifier};
use crate::value::Value;
use crate::value::error::Result;
use crate::value::memory::{Grow, Push, room_for};
use crate::value::source::Span;

/// Binds a variable in a scope where its name must be new.
fn bind_new(name: &Form, scope: Scope) -> Result<Var> {
    match scope.own_binding(name.identifier()?) {
        Some(_) => Err(name.error("this name is bound twice:")),
        None => scope.bind_variable(name.datum),
    }
}

/// A call, or a `let` if the operator is a lambda expression that fits.
pub(super) fn call(operator: Expr, operands: Vec<Expr>, span: Option<Span>) -> Expr {
    let fits = |lambda: &Lambda| !lambda.has_rest && lambda.parameters.len() == operands.len();
    match operator {
        Expr::Lambda(lambda) if fits(&lambda) => match Rc::try_unwrap(lambda) {
            Ok(Lambda {
                parameters, body, ..
            }) => {
                let bindings = parameters.into_iter().zip(operands).collect();
                Expr::block(vec![Statement::Bind(bindings)], body)
            }
            Err(shared) => Expr::call(Expr::Lambda(shared), operands, span),
        },
        operator => Expr::call(operator, operands, span),
    }
}

/// Makes a jump of each call of `label`, if it is only ever called in tail position.
fn convert_to_jumps(label: &Var, arguments: usize, body: &mut Expr) -> bool {
    let is_turn = |tail: &Expr| {
        matches!(tail, Expr::Call(call) if call.operands.len() == arguments
            && matches!(&call.operator, Expr::Local(variable, _) if Rc::ptr_eq(variable, label)))
    };
    let mut turns = 0;
    body.visit_tails(&mut |tail| turns += usize::from(is_turn(tail)));
    if turns != label.uses.get() {
        return false;
    }
    body.visit_tails(&mut |tail| {
        if is_turn(tail)
            && let Expr::Call(call) = tail
        {
            *tail = Expr::Continue(label.clone(), std::mem::take(&mut call.operands));
        }
    });
    true
}

impl Expander {
    pub(super) fn lambda(
        &mut self,
        name: Option<Rc<str>>,
        formals: &Form,
        body: &[Form],
        scope: Scope,
    ) -> Result<Expr> {
        let scope = scope.nested()?;
        let (mut names, rest) = self.dotted_parts(formals)?;
        let has_rest = rest.datum != Value::NIL;
        names.extend(has_rest.then_some(rest));
        let parameters = names
            .iter()
            .map(|name| bind_new(name, scope))
            .collect::<Result<_>>()?;
        Ok(Expr::Lambda(Lambda::new(
            name,
            parameters,
            has_rest,
            self.body(body, scope)?,
        )))
    }

    pub(super) fn lambda_form(&mut self, this: &Use) -> Result<Expr> {
        let [formals, body @ ..] = this.operands else {
            return Err(this.malformed());
        };
        self.lambda(this.name.cloned(), formals, body, this.scope)
    }

    pub(super) fn case_lambda(&mut self, this: &Use) -> Result<Expr> {
        let mut clauses = Vec::new();
        for clause in this.operands {
            let parts = self.parts(clause)?;
            let [formals, body @ ..] = &parts[..] else {
                return Err(this.malformed());
            };
            clauses.push(self.lambda(this.name.cloned(), formals, body, this.scope)?);
        }
        Expr::call_library("%case-lambda", clauses, None)
    }

    /// The names and values in `((name value) ...)`.
    pub(super) fn binding_list(&mut self, list: &Form, this: &Use) -> Result<Vec<[Form; 2]>> {
        let bindings = self.parts(list).map_err(|_| this.malformed())?;
        room_for(2 * bindings.len() * size_of::<[Form; 2]>())?;
        let split = |binding: &Form| {
            let pair = self
                .parts(binding)
                .ok()
                .and_then(|parts| parts.try_into().ok());
            pair.ok_or_else(|| binding.error("expected a binding (name value), got"))
        };
        bindings.iter().map(split).collect()
    }

    fn initial_value(&mut self, [name, value]: &[Form; 2], scope: Scope) -> Result<Expr> {
        self.named_expression(value, scope, base_symbol(name.datum).symbol_name().as_ref())
    }

    /// Expands the values in `outer`, and binds the names in `inner`.
    fn bind_all(
        &mut self,
        list: &[[Form; 2]],
        outer: Scope,
        inner: Scope,
    ) -> Result<Vec<(Var, Expr)>> {
        let mut bindings = Vec::new();
        for binding in list {
            let value = self.initial_value(binding, outer)?;
            bindings.try_push((bind_new(&binding[0], inner)?, value))?;
        }
        Ok(bindings)
    }

    pub(super) fn let_form(&mut self, this: &Use) -> Result<Expr> {
        match this.operands {
            [name, list, body @ ..] if is_identifier(name.datum) => {
                self.named_let(name, list, body, this)
            }
            [list, body @ ..] => {
                let (list, inner) = (self.binding_list(list, this)?, this.scope.nested()?);
                let bindings = self.bind_all(&list, this.scope, inner)?;
                Ok(Expr::block(
                    vec![Statement::Bind(bindings)],
                    self.body(body, inner)?,
                ))
            }
            [] => Err(this.malformed()),
        }
    }

    fn named_let(&mut self, name: &Form, list: &Form, body: &[Form], this: &Use) -> Result<Expr> {
        let around = this.scope.nested()?;
        let (label, inner) = (around.bind_variable(name.datum)?, around.nested()?);
        let list = self.binding_list(list, this)?;
        let bindings = self.bind_all(&list, this.scope, inner)?;
        let mut body = self.body(body, inner)?;
        if convert_to_jumps(&label, bindings.len(), &mut body) {
            return Ok(Expr::Loop(Box::new(Loop {
                label,
                bindings,
                body,
            })));
        }
        let (parameters, operands) = bindings.into_iter().unzip();
        let procedure = Expr::Lambda(Lambda::new(
            label.name.symbol_name(),
            parameters,
            false,
            body,
        ));
        let start = Expr::call(Expr::local(&label), operands, this.form.span.clone());
        let step = |variable, value| Step {
            variable,
            value,
            began: 0,
            ended: 0,
        };
        assemble(vec![step(Some(label), procedure), step(None, start)])
    }

    pub(super) fn let_star(&mut self, this: &Use) -> Result<Expr> {
        let [list, body @ ..] = this.operands else {
            return Err(this.malformed());
        };
        // One scope serves for all: each value is expanded before the next name is bound.
        let (scope, mut statements) = (this.scope.nested()?, Vec::new());
        for binding in self.binding_list(list, this)? {
            let value = self.initial_value(&binding, scope)?;
            let variable = scope.bind_variable(binding[0].identifier()?)?;
            statements.try_push(Statement::Bind(vec![(variable, value)]))?;
        }
        Ok(Expr::block(statements, self.body(body, scope)?))
    }

    pub(super) fn letrec(&mut self, this: &Use, sequential: bool) -> Result<Expr> {
        let [list, body @ ..] = this.operands else {
            return Err(this.malformed());
        };
        let (list, scope) = (self.binding_list(list, this)?, this.scope.nested()?);
        let variables: Result<Vec<_>> =
            list.iter().map(|[name, _]| bind_new(name, scope)).collect();
        let mut steps = Vec::new();
        for (variable, binding) in variables?.into_iter().zip(&list) {
            steps.make_room(2)?;
            let began = self.clock;
            let value = self.initial_value(binding, scope)?;
            steps.push(Step {
                variable: Some(variable),
                value,
                began,
                ended: self.clock,
            });
        }
        let body = self.body(body, scope)?;
        let is_simple = |step: &Step| matches!(step.value, Expr::Lambda(_) | Expr::Constant(_));
        if sequential || steps.iter().all(is_simple) {
            steps.push(Step {
                variable: None,
                value: body,
                began: self.clock,
                ended: self.clock,
            });
            return assemble(steps);
        }
        Ok(assign_together(steps, body))
    }

    pub(super) fn do_form(&mut self, this: &Use) -> Result<Expr> {
        let [list, exit, commands @ ..] = this.operands else {
            return Err(this.malformed());
        };
        let (mut starts, mut steps) = (Vec::new(), Vec::new());
        for binding in self.parts(list)? {
            let parts = self.parts(&binding)?;
            let ([name @ step, start] | [name, start, step]) = &parts[..] else {
                return Err(binding.error("expected (name start step), got"));
            };
            starts.try_push([name.clone(), start.clone()])?;
            steps.try_push(step.clone())?;
        }
        let exit = self.parts(exit)?;
        let [test, results @ ..] = &exit[..] else {
            return Err(this.malformed());
        };

        let (label, scope) = (Variable::temporary(), this.scope.nested()?);
        let bindings = self.bind_all(&starts, this.scope, scope)?;
        let (test, result) = (
            self.expression(test, scope)?,
            self.sequence(results, scope)?,
        );
        let mut turn = self.expressions(commands, scope)?;
        turn.push(Expr::Continue(
            label.clone(),
            self.expressions(&steps, scope)?,
        ));
        let body = Expr::branch(Expr::Not(Box::new(test)), Expr::sequence(turn), result);
        Ok(Expr::Loop(Box::new(Loop {
            label,
            bindings,
            body,
        })))
    }

    pub(super) fn let_syntax(&mut self, this: &Use, recursive: bool) -> Result<Expr> {
        let [list, body @ ..] = this.operands else {
            return Err(this.malformed());
        };
        let inner = this.scope.nested()?;
        for [name, transformer] in self.binding_list(list, this)? {
            let binding =
                self.transformer(&transformer, if recursive { inner } else { this.scope })?;
            inner.bind(name.identifier()?, binding)?;
        }
        self.body(body, inner)
    }
}

/// `letrec` in full: computes every value before it assigns any. A continuation can tell.
fn assign_together(steps: Vec<Step>, body: Expr) -> Expr {
    let (mut statements, mut values, mut assignments) = (Vec::new(), Vec::new(), Vec::new());
    for (variable, value) in steps
        .into_iter()
        .filter_map(|step| Some((step.variable?, step.value)))
    {
        let temporary = Variable::temporary();
        variable.used_early.set(true);
        statements.push(Statement::Declare(variable.clone()));
        assignments.push(Statement::Evaluate(Expr::SetLocal(
            variable,
            Box::new(Expr::local(&temporary)),
        )));
        values.push((temporary, value));
    }
    statements.push(Statement::Evaluate(Expr::block(
        std::iter::once(Statement::Bind(values))
            .chain(assignments)
            .collect(),
        Expr::UNSPECIFIED,
    )));
    Expr::block(statements, body)
}
