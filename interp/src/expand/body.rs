//! Bodies and top-level forms: sequences in which definitions may stand.
//!
//! A first pass finds the definitions, so that the second can expand code that refers ahead.

use std::rc::Rc;

use super::ast::{Expr, Statement, Var};
use super::keywords::{Keyword, Role};
use super::{Binding, Expander, Form, Scope, Use, base_symbol};
use crate::value::Global;
use crate::value::error::{Error, Result};
use crate::value::memory::{Grow, room_for};
use crate::value::symbol::Symbol;
use crate::value::{Handle, Value};

enum Target {
    /// An expression, whose value is not kept.
    None,
    Local(Var),
    /// A second definition of a name in one body.
    Reassigned(Var),
    Global(Handle<Global>),
}

enum Initializer {
    Form(Form),
    Procedure { formals: Form, body: Vec<Form> },
}

struct Item {
    target: Target,
    name: Option<Rc<str>>,
    initializer: Initializer,
}

/// A step of a body, once expanded.
pub(super) struct Step {
    pub variable: Option<Var>,
    pub value: Expr,
    /// The expander's clock before and after it expanded the value.
    pub began: usize,
    pub ended: usize,
}

impl Expander {
    pub fn top_level(&mut self, form: &Form, scope: Scope) -> Result<Expr> {
        let mut expand = || self.definitions_and_expressions(std::slice::from_ref(form), scope);
        let expression = match defined_procedure(form.datum, scope) {
            Some(name) => scope.environment.replacing_builtin(name, expand),
            None => expand(),
        };
        expression.map_err(|error| error.at(form.span.clone()))
    }

    pub(super) fn body(&mut self, forms: &[Form], scope: Scope) -> Result<Expr> {
        if forms.is_empty() {
            return Err(Error::new("this body is empty: it needs an expression"));
        }
        self.definitions_and_expressions(forms, scope.nested()?)
    }

    /// Gives an expression for each of the forms. Unlike a program's, they are expanded together,
    /// so any may use a macro or a name that a later one defines.
    pub(super) fn library_body(&mut self, forms: &[Form], scope: Scope) -> Result<Vec<Expr>> {
        let mut scanned = Vec::new();
        scanned.make_room(forms.len())?;
        for form in forms {
            self.expansion = 0;
            scanned.push((
                self.scan(std::slice::from_ref(form), scope)?,
                self.expansion,
            ));
        }
        let expand = |((items, spent), form): (_, &Form)| {
            self.expansion = spent;
            self.items(items, scope)
                .map_err(|error| error.at(form.span.clone()))
        };
        scanned.into_iter().zip(forms).map(expand).collect()
    }

    fn definitions_and_expressions(&mut self, forms: &[Form], scope: Scope) -> Result<Expr> {
        let items = self.scan(forms, scope)?;
        self.items(items, scope)
    }

    fn items(&mut self, items: Vec<Item>, scope: Scope) -> Result<Expr> {
        let mut steps = Vec::new();
        steps.make_room(items.len())?;
        for Item {
            target,
            name,
            initializer,
        } in items
        {
            let began = self.clock;
            let value = match initializer {
                Initializer::Form(form) => self.named_expression(&form, scope, name.as_ref()),
                Initializer::Procedure { formals, body } => self
                    .nested(|this| this.lambda(name, &formals, &body, scope))
                    .map_err(|error| error.at(formals.span)),
            };
            steps.push(self.step(target, value?, began));
        }
        assemble(steps)
    }

    fn step(&mut self, target: Target, value: Expr, began: usize) -> Step {
        let (variable, value) = match target {
            Target::None => (None, value),
            Target::Local(variable) => (Some(variable), value),
            Target::Reassigned(variable) => (None, Expr::SetLocal(variable, Box::new(value))),
            Target::Global(global) => (None, Expr::Define(global, Box::new(value))),
        };
        Step {
            variable,
            value,
            began,
            ended: self.clock,
        }
    }

    /// Binds whatever the forms define, and gives what is left to expand.
    fn scan(&mut self, forms: &[Form], scope: Scope) -> Result<Vec<Item>> {
        let mut pending: Vec<_> = forms.iter().rev().cloned().collect();
        let mut items = Vec::new();
        while let Some(form) = pending.pop() {
            items.make_room(1)?;
            let (form, keyword) = self.expand_head(&form, scope)?;
            let Some(keyword) = keyword.filter(|k| !matches!(k.role, Role::Expression(_))) else {
                let initializer = Initializer::Form(form);
                items.push(Item {
                    target: Target::None,
                    name: None,
                    initializer,
                });
                continue;
            };
            let operands = &self.operands(keyword, &form)?;
            let this = Use {
                keyword,
                form: &form,
                operands,
                scope,
                name: None,
            };
            let scanned = match keyword.role {
                Role::Splice(splice) => splice(self, &this).and_then(|forms| {
                    pending.make_room(forms.len())?;
                    pending.extend(forms.into_iter().rev());
                    self.spend(1)
                }),
                Role::DefineSyntax => self.define_syntax(&this),
                _ => self.definition(&this).map(|item| items.push(item)),
            };
            scanned.map_err(|error| error.at(form.span.clone()))?;
        }
        Ok(items)
    }

    fn definition(&mut self, this: &Use) -> Result<Item> {
        let [header, rest @ ..] = this.operands else {
            return Err(this.malformed());
        };
        let (identifier, initializer) = match (header.datum.split(), rest) {
            (Some((name, formals)), [_, ..]) => {
                let formals = Form {
                    datum: formals,
                    span: this.form.span.clone(),
                };
                let name = self.part(name, header).identifier()?;
                (
                    name,
                    Initializer::Procedure {
                        formals,
                        body: rest.to_vec(),
                    },
                )
            }
            (None, [value]) => (header.identifier()?, Initializer::Form(value.clone())),
            _ => return Err(this.malformed()),
        };

        let name = base_symbol(identifier).symbol_name();
        Ok(Item {
            target: target(identifier, this.scope)?,
            name,
            initializer,
        })
    }

    fn define_syntax(&mut self, this: &Use) -> Result<()> {
        let [name, transformer] = this.operands else {
            return Err(this.malformed());
        };
        let binding = self.transformer(transformer, this.scope)?;
        this.scope.bind(name.identifier()?, binding)
    }
}

/// The name in `(define (name ...) ...)`.
fn defined_procedure(datum: Value, scope: Scope) -> Option<Value> {
    let (head, rest) = datum.split()?;
    let (name, _) = rest.split()?.0.split()?;
    let is_define = head.is::<Symbol>()
        && matches!(
            scope.lookup(head),
            Ok(Binding::Keyword(Keyword {
                role: Role::Define,
                ..
            }))
        );
    (is_define && name.is::<Symbol>()).then_some(name)
}

fn target(identifier: Value, scope: Scope) -> Result<Target> {
    if scope.is_top_level() {
        let global = scope.bind_global(identifier)?;
        global.expect_definition();
        return Ok(Target::Global(global));
    }
    Ok(match scope.own_binding(identifier) {
        Some(Binding::Local(variable)) => {
            variable.assigned.set(true);
            Target::Reassigned(variable)
        }
        _ => Target::Local(scope.bind_variable(identifier)?),
    })
}

/// Turns the steps of a `letrec*` into plain bindings wherever the order of uses allows it.
pub(super) fn assemble(mut steps: Vec<Step>) -> Result<Expr> {
    let result = steps
        .pop_if(|last| last.variable.is_none())
        .map(|last| last.value);
    let (mut declarations, mut statements) = (Vec::new(), Vec::new());
    // The statements grow by doubling, and are copied once.
    room_for(4 * steps.len() * size_of::<Statement>())?;
    let mut steps = steps.into_iter().peekable();
    let is_procedure =
        |step: &Step| step.variable.is_some() && matches!(step.value, Expr::Lambda(_));
    while let Some(first) = steps.next() {
        // Adjacent procedures come into being together, so they may refer to each other.
        let are_procedures = is_procedure(&first);
        let defined_at = if are_procedures {
            first.began
        } else {
            first.ended
        };
        let mut group = vec![first];
        group.extend(std::iter::from_fn(|| {
            steps.next_if(|step| are_procedures && is_procedure(step))
        }));

        let (mut procedures, mut others) = (Vec::new(), Vec::new());
        for Step {
            variable, value, ..
        } in group
        {
            let Some(variable) = variable else {
                others.push(Statement::Evaluate(value));
                continue;
            };
            variable
                .used_early
                .set(variable.first_use.get() < defined_at);
            match value {
                Expr::Lambda(lambda) if !variable.is_boxed() => {
                    lambda.itself.get_or_init(|| variable.clone());
                    procedures.push((variable, lambda));
                }
                value if are_procedures || variable.used_early.get() => {
                    declarations.push(Statement::Declare(variable.clone()));
                    others.push(Statement::Evaluate(Expr::SetLocal(
                        variable,
                        Box::new(value),
                    )));
                }
                value => others.push(Statement::Bind(vec![(variable, value)])),
            }
        }
        if !procedures.is_empty() {
            statements.push(Statement::Procedures(procedures));
        }
        statements.append(&mut others);
    }
    declarations.append(&mut statements);
    Ok(Expr::block(
        declarations,
        result.unwrap_or(Expr::UNSPECIFIED),
    ))
}
