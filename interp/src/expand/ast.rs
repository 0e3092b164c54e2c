//! The core language, which the expander produces and the compiler takes.
//!
//! Names are resolved: each variable is an object of its own.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::builtin;
use crate::value::Global;
use crate::value::error::Result;
use crate::value::procedure::{Arity, Body, Code};
use crate::value::source::Span;
use crate::value::{Handle, Value};

pub type Var = Rc<Variable>;

pub struct Variable {
    pub name: Value,
    pub assigned: Cell<bool>,
    /// Whether it might be read before it has a value.
    pub used_early: Cell<bool>,
    pub uses: Cell<usize>,
    /// The time of the first use, by the expander's clock.
    pub first_use: Cell<usize>,
    /// Its place in the frame of the procedure that binds it. Set by the compiler.
    pub register: Cell<usize>,
}

impl Variable {
    pub fn new(name: Value) -> Var {
        Rc::new(Self {
            name,
            assigned: false.into(),
            used_early: false.into(),
            uses: 0.into(),
            first_use: usize::MAX.into(),
            register: 0.into(),
        })
    }

    pub fn temporary() -> Var {
        Self::new(Value::FALSE)
    }

    /// Closures and continuations copy frames, so a variable that changes lives in a box.
    pub fn is_boxed(&self) -> bool {
        self.assigned.get() || self.used_early.get()
    }
}

pub enum Expr {
    Constant(Value),
    Local(Var, Option<Span>),
    Global(Handle<Global>, Option<Span>),
    SetLocal(Var, Box<Expr>),
    SetGlobal(Handle<Global>, Box<Expr>, Option<Span>),
    Define(Handle<Global>, Box<Expr>),
    Not(Box<Expr>),
    /// The first clause whose test holds, or else the last expression.
    Cond(Vec<Clause>, Box<Expr>),
    Lambda(Rc<Lambda>),
    Block(Vec<Statement>, Box<Expr>),
    Call(Box<Call>),
    Loop(Box<Loop>),
    /// Starts the next turn of the loop with this label. Only in a tail position of its body.
    Continue(Var, Vec<Expr>),
}

pub struct Clause {
    pub test: Expr,
    /// Without one, the value is that of the test.
    pub consequent: Option<Expr>,
}

pub enum Statement {
    Evaluate(Expr),
    /// Computes all the values, then binds the variables.
    Bind(Vec<(Var, Expr)>),
    /// Binds a boxed variable that has no value yet.
    Declare(Var),
    /// Binds variables that never change to procedures that may refer to each other.
    Procedures(Vec<(Var, Rc<Lambda>)>),
}

pub struct Call {
    pub operator: Expr,
    pub operands: Vec<Expr>,
    pub span: Option<Span>,
}

pub struct Loop {
    pub label: Var,
    pub bindings: Vec<(Var, Expr)>,
    pub body: Expr,
}

pub struct Lambda {
    pub name: Option<Rc<str>>,
    pub parameters: Vec<Var>,
    /// Whether the last parameter takes a list of the remaining arguments.
    pub has_rest: bool,
    pub body: Expr,
    /// The variable that is bound to this very procedure, if there is one.
    pub itself: OnceCell<Var>,
    captures: OnceCell<Vec<Var>>,
}

impl Lambda {
    pub fn new(
        name: Option<Rc<str>>,
        parameters: Vec<Var>,
        has_rest: bool,
        body: Expr,
    ) -> Rc<Self> {
        let (itself, captures) = Default::default();
        Rc::new(Self {
            name,
            parameters,
            has_rest,
            body,
            itself,
            captures,
        })
    }

    /// The body of the procedures that this expression makes.
    pub fn to_body(self: &Rc<Self>) -> Body {
        Body::Lambda {
            name: self.name.clone(),
            arity: self.arity(),
            capture_count: self.captures().len(),
            tree: self.clone(),
        }
    }

    /// The expression that made `code`, if one did.
    pub fn of(code: &Code) -> Option<&Self> {
        match &code.body {
            Body::Lambda { tree, .. } => tree.downcast_ref(),
            _ => None,
        }
    }

    fn arity(&self) -> Arity {
        match self.has_rest {
            true => Arity::at_least(self.parameters.len() - 1),
            false => Arity::exactly(self.parameters.len()),
        }
    }

    /// The variables that a closure of this lambda holds, in order.
    pub fn captures(&self) -> &[Var] {
        self.captures.get_or_init(|| {
            let own = self.parameters.iter().chain(self.itself.get());
            let mut seen: FxHashSet<_> = own.map(Rc::as_ptr).collect();
            let mut captures = Vec::new();
            self.body.visit_variables(&mut |variable, mention| {
                if seen.insert(Rc::as_ptr(variable)) && mention == Mention::Use {
                    captures.push(variable.clone());
                }
            });
            captures
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mention {
    Binding,
    Use,
}

impl Expr {
    pub const UNSPECIFIED: Self = Self::Constant(Value::UNSPECIFIED);

    pub fn local(variable: &Var) -> Self {
        Self::Local(variable.clone(), None)
    }

    pub fn call(operator: Self, operands: Vec<Self>, span: Option<Span>) -> Self {
        Self::Call(Box::new(Call {
            operator,
            operands,
            span,
        }))
    }

    /// Calls the library's procedure, whatever the program has done with its name.
    pub fn call_library(
        name: &'static str,
        operands: Vec<Self>,
        span: Option<Span>,
    ) -> Result<Self> {
        Ok(Self::call(
            Self::Constant(builtin::global(name)?.get()),
            operands,
            span,
        ))
    }

    pub fn branch(test: Self, consequent: Self, alternative: Self) -> Self {
        Self::Cond(
            vec![Clause {
                test,
                consequent: Some(consequent),
            }],
            Box::new(alternative),
        )
    }

    /// Whether any of the tests holds.
    pub fn any(mut tests: Vec<Self>) -> Self {
        let last = tests.pop().unwrap_or(Self::Constant(Value::FALSE));
        let clauses = tests.into_iter().map(|test| Clause {
            test,
            consequent: None,
        });
        Self::Cond(clauses.collect(), Box::new(last))
    }

    pub fn block(statements: Vec<Statement>, result: Self) -> Self {
        if statements.is_empty() {
            result
        } else {
            Self::Block(statements, Box::new(result))
        }
    }

    pub fn bind(variable: &Var, value: Self, body: Self) -> Self {
        Self::block(vec![Statement::Bind(vec![(variable.clone(), value)])], body)
    }

    pub fn sequence(mut expressions: Vec<Self>) -> Self {
        let last = expressions.pop().unwrap_or(Self::UNSPECIFIED);
        Self::block(
            expressions.into_iter().map(Statement::Evaluate).collect(),
            last,
        )
    }

    /// Visits the variables that this frame binds or uses, each binding before its uses.
    pub fn visit_variables(&self, visit: &mut dyn FnMut(&Var, Mention)) {
        match self {
            Self::Constant(_) | Self::Global(..) => {}
            Self::Local(variable, _) => visit(variable, Mention::Use),
            Self::SetLocal(variable, value) => {
                visit(variable, Mention::Use);
                value.visit_variables(visit);
            }
            Self::SetGlobal(_, inner, _) | Self::Define(_, inner) | Self::Not(inner) => {
                inner.visit_variables(visit);
            }
            Self::Cond(clauses, otherwise) => {
                for Clause { test, consequent } in clauses {
                    test.visit_variables(visit);
                    consequent
                        .iter()
                        .for_each(|consequent| consequent.visit_variables(visit));
                }
                otherwise.visit_variables(visit);
            }
            Self::Lambda(lambda) => visit_captures(lambda, visit),
            Self::Block(statements, result) => {
                statements
                    .iter()
                    .for_each(|statement| statement.visit_variables(visit));
                result.visit_variables(visit);
            }
            Self::Call(call) => {
                call.operator.visit_variables(visit);
                call.operands
                    .iter()
                    .for_each(|operand| operand.visit_variables(visit));
            }
            Self::Loop(inner) => {
                visit_bindings(&inner.bindings, visit);
                inner.body.visit_variables(visit);
            }
            Self::Continue(_, operands) => {
                operands
                    .iter()
                    .for_each(|operand| operand.visit_variables(visit));
            }
        }
    }

    /// Visits the expressions in tail position that have no tail positions inside them.
    pub fn visit_tails(&mut self, visit: &mut dyn FnMut(&mut Self)) {
        match self {
            Self::Cond(clauses, otherwise) => {
                let consequents = clauses
                    .iter_mut()
                    .filter_map(|clause| clause.consequent.as_mut());
                consequents.for_each(|consequent| consequent.visit_tails(visit));
                otherwise.visit_tails(visit);
            }
            Self::Block(_, result) => result.visit_tails(visit),
            Self::Loop(inner) => inner.body.visit_tails(visit),
            _ => visit(self),
        }
    }
}

impl Statement {
    fn visit_variables(&self, visit: &mut dyn FnMut(&Var, Mention)) {
        match self {
            Self::Evaluate(expression) => expression.visit_variables(visit),
            Self::Bind(bindings) => visit_bindings(bindings, visit),
            Self::Declare(variable) => visit(variable, Mention::Binding),
            Self::Procedures(procedures) => {
                procedures
                    .iter()
                    .for_each(|(variable, _)| visit(variable, Mention::Binding));
                procedures
                    .iter()
                    .for_each(|(_, lambda)| visit_captures(lambda, visit));
            }
        }
    }
}

fn visit_bindings(bindings: &[(Var, Expr)], visit: &mut dyn FnMut(&Var, Mention)) {
    for (variable, value) in bindings {
        value.visit_variables(visit);
        visit(variable, Mention::Binding);
    }
}

fn visit_captures(lambda: &Lambda, visit: &mut dyn FnMut(&Var, Mention)) {
    lambda
        .captures()
        .iter()
        .for_each(|variable| visit(variable, Mention::Use));
}
