//! Code for each kind of expression, for its value or as a test.

use std::rc::Rc;

use super::emit::{Destination, Generator, Jumps, Location, LoopHead};
use super::instruction::{Instruction, Op};
use crate::expand::ast::{Clause, Expr, Lambda, Loop, Statement, Var};
use crate::value::Global;
use crate::value::error::Result;
use crate::value::memory::Grow;
use crate::value::procedure::Code;
use crate::value::source::Span;
use crate::value::{Handle, Value};

impl Generator<'_> {
    pub fn procedure(&mut self) -> Result<()> {
        let lambda = self.lambda;
        lambda
            .parameters
            .iter()
            .for_each(|parameter| parameter.register.set(self.claim()));
        self.box_up(lambda.parameters.iter());
        self.expression(&lambda.body, Destination::Return)
    }

    fn box_up<'v>(&mut self, variables: impl Iterator<Item = &'v Var>) {
        for variable in variables.filter(|variable| variable.is_boxed()) {
            self.emit(Instruction::new(Op::Box, variable.register.get(), 0, 0));
        }
    }

    /// Computes a value into a new register.
    pub fn push(&mut self, expression: &Expr) -> Result<usize> {
        self.expression(expression, Destination::Register(self.top))?;
        Ok(self.claim())
    }

    /// Where the value of `expression` is already, if it needs no computing.
    pub fn ready(&self, expression: &Expr) -> Option<Location> {
        match expression {
            Expr::Local(variable, _) if !variable.is_boxed() => Some(self.locate(variable)),
            _ => None,
        }
    }

    /// A register with the value: that of a variable, or else a new one.
    pub fn operand(&mut self, expression: &Expr) -> Result<usize> {
        match self.ready(expression) {
            Some(Location::Register(register)) => Ok(register),
            _ => self.push(expression),
        }
    }

    /// A register with what is at `location`, which may be the free one at the top.
    fn fetch(&mut self, location: Location) -> usize {
        match location {
            Location::Register(register) => register,
            Location::Captured(_) => {
                self.emit_move(self.top, location);
                self.top
            }
        }
    }

    pub fn constant(&mut self, value: Value, destination: Destination) {
        match destination {
            Destination::Register(to) => {
                self.emit(Instruction::new(Op::Constant, to, 0, 0).with(value))
            }
            Destination::Return => self.emit(Instruction::new(Op::ReturnK, 0, 0, 0).with(value)),
            Destination::Discard => {}
        }
    }

    /// Leaves `top` as it was.
    pub fn expression(&mut self, expression: &Expr, destination: Destination) -> Result<()> {
        /// More than one expression adds by itself, unless it is a very wide one.
        const SPARE: usize = 16;
        self.instructions.make_room(SPARE)?;
        self.sites.make_room(SPARE)?;
        let top = self.top;
        let done = match expression {
            Expr::Constant(_) | Expr::Local(..) | Expr::Global(..) => {
                self.leaf(expression, destination);
                Ok(())
            }
            Expr::SetLocal(variable, value) => self.set_local(variable, value, destination),
            Expr::SetGlobal(global, value, span) => {
                self.store(Op::SetGlobal, *global, value, span, destination)
            }
            Expr::Define(global, value) => {
                self.store(Op::Define, *global, value, &None, destination)
            }
            Expr::Not(_) => self.boolean(expression, destination),
            Expr::Cond(clauses, otherwise) => self.cond(clauses, otherwise, destination),
            Expr::Lambda(lambda) => {
                let target = self.target(destination);
                self.closure(lambda, target)
                    .map(|()| self.deliver(target, destination))
            }
            Expr::Block(statements, result) => self
                .statements(statements)
                .and_then(|()| self.expression(result, destination)),
            Expr::Call(call) => self.call(expression, call, destination),
            Expr::Loop(inner) => self.enter_loop(inner, destination),
            Expr::Continue(label, operands) => {
                self.next_turn(self.loops[&Rc::as_ptr(label)], operands)
            }
        };
        self.release(top);
        done
    }

    fn leaf(&mut self, expression: &Expr, destination: Destination) {
        let mut result = self.target(destination);
        match (expression, self.ready(expression)) {
            (Expr::Constant(value), _) => return self.constant(*value, destination),
            (_, Some(Location::Register(register))) => result = register,
            (_, Some(captured)) => self.emit_move(result, captured),
            (Expr::Local(variable, span), None) => {
                let holder = self.fetch(self.locate(variable));
                let op = if variable.used_early.get() {
                    Op::UnboxChecked
                } else {
                    Op::Unbox
                };
                self.note_site(span, None);
                self.emit(Instruction::new(op, result, holder, 0).with(variable.name));
            }
            (Expr::Global(global, span), _) => {
                self.note_site(span, None);
                self.emit(Instruction::new(Op::Global, result, 0, 0).with(*global));
            }
            _ => unreachable!("only constants and variables are leaves"),
        }
        self.deliver(result, destination);
    }

    fn set_local(&mut self, variable: &Var, value: &Expr, destination: Destination) -> Result<()> {
        let value = self.operand(value)?;
        let holder = self.fetch(self.locate(variable));
        self.emit(Instruction::new(Op::SetBox, holder, value, 0));
        self.constant(Value::UNSPECIFIED, destination);
        Ok(())
    }

    fn store(
        &mut self,
        op: Op,
        global: Handle<Global>,
        value: &Expr,
        span: &Option<Span>,
        destination: Destination,
    ) -> Result<()> {
        let value = self.operand(value)?;
        self.note_site(span, None);
        self.emit(Instruction::new(op, value, 0, 0).with(global));
        self.constant(Value::UNSPECIFIED, destination);
        Ok(())
    }

    fn closure(&mut self, lambda: &Rc<Lambda>, target: usize) -> Result<()> {
        let body = lambda.to_body();
        let sources: Vec<_> = lambda
            .captures()
            .iter()
            .map(|variable| self.locate(variable))
            .collect();
        if sources.is_empty() {
            self.constant(Code::procedure(body)?, Destination::Register(target));
        } else {
            self.emit(
                Instruction::new(Op::Closure, target, sources.len(), 0).with(Code::new(body)?),
            );
            self.emit_sources(&sources);
        }
        Ok(())
    }

    fn bind(&mut self, bindings: &[(Var, Expr)]) -> Result<()> {
        for (variable, value) in bindings {
            variable.register.set(self.push(value)?);
        }
        Ok(())
    }

    fn statements(&mut self, statements: &[Statement]) -> Result<()> {
        for statement in statements {
            match statement {
                Statement::Evaluate(expression) => {
                    self.expression(expression, Destination::Discard)?
                }
                Statement::Bind(bindings) => {
                    self.bind(bindings)?;
                    self.box_up(bindings.iter().map(|(variable, _)| variable));
                }
                Statement::Declare(variable) => {
                    variable
                        .register
                        .set(self.push(&Expr::Constant(Value::UNBOUND))?);
                    self.box_up([variable].into_iter());
                }
                Statement::Procedures(procedures) => self.procedures(procedures)?,
            }
        }
        Ok(())
    }

    fn procedures(&mut self, procedures: &[(Var, Rc<Lambda>)]) -> Result<()> {
        procedures
            .iter()
            .for_each(|(variable, _)| variable.register.set(self.claim()));
        for (variable, lambda) in procedures {
            self.closure(lambda, variable.register.get())?;
        }
        // A closure could not yet capture those that were made after it.
        for (variable, lambda) in procedures {
            let closure = variable.register.get();
            for (index, captured) in lambda.captures().iter().enumerate() {
                if let Location::Register(later) = self.locate(captured)
                    && later > closure
                {
                    self.emit(Instruction::new(Op::Patch, closure, index, later));
                }
            }
        }
        Ok(())
    }

    fn enter_loop(&mut self, inner: &Loop, destination: Destination) -> Result<()> {
        let first_register = self.top;
        self.bind(&inner.bindings)?;
        let head = LoopHead {
            index: self.label(),
            first_register,
        };
        self.loops.insert(Rc::as_ptr(&inner.label), head);
        self.box_up(inner.bindings.iter().map(|(variable, _)| variable));
        self.expression(&inner.body, destination)
    }

    fn cond(
        &mut self,
        clauses: &[Clause],
        otherwise: &Expr,
        destination: Destination,
    ) -> Result<()> {
        let mut end = Jumps::new();
        for Clause { test, consequent } in clauses {
            let mut next = Jumps::new();
            match consequent {
                None | Some(Expr::Constant(_)) if destination == Destination::Discard => {
                    self.test(test, true, &mut end)?;
                    continue;
                }
                Some(consequent) => {
                    self.test(test, false, &mut next)?;
                    self.expression(consequent, destination)?;
                }
                None => self.value_if_true(test, destination, &mut next)?,
            }
            self.jump(&mut end);
            self.land(next);
        }
        self.expression(otherwise, destination)?;
        self.land(end);
        Ok(())
    }

    /// Delivers the value of `test`, unless it is false.
    fn value_if_true(
        &mut self,
        test: &Expr,
        destination: Destination,
        if_false: &mut Jumps,
    ) -> Result<()> {
        if self.is_predicate(test) {
            self.test(test, false, if_false)?;
            self.constant(Value::TRUE, destination);
            return Ok(());
        }
        let top = self.top;
        let value = self.operand(test)?;
        self.jump_on(value, false, if_false);
        self.release(top);
        self.deliver(value, destination);
        Ok(())
    }

    /// The value of a test, as `#t` or `#f`.
    pub fn boolean(&mut self, test: &Expr, destination: Destination) -> Result<()> {
        let (mut if_false, mut end) = (Jumps::new(), Jumps::new());
        self.test(test, false, &mut if_false)?;
        self.constant(Value::TRUE, destination);
        self.jump(&mut end);
        self.land(if_false);
        self.constant(Value::FALSE, destination);
        self.land(end);
        Ok(())
    }

    fn jump_on(&mut self, register: usize, when: bool, jumps: &mut Jumps) {
        let mut is_false = Instruction::new(Op::EqK, register, 0, 0).with(false);
        is_false.when = !when;
        self.emit_jump(is_false, jumps);
    }

    /// Jumps if the truth of `expression` is `when`, and otherwise goes on.
    pub fn test(&mut self, expression: &Expr, when: bool, jumps: &mut Jumps) -> Result<()> {
        let top = self.top;
        match expression {
            Expr::Constant(value) if value.is_true() == when => self.jump(jumps),
            Expr::Constant(_) => {}
            Expr::Not(inner) => self.test(inner, !when, jumps)?,
            Expr::Cond(clauses, otherwise) => self.test_cond(clauses, otherwise, when, jumps)?,
            Expr::Block(statements, result) => {
                self.statements(statements)?;
                self.test(result, when, jumps)?;
            }
            Expr::Call(call) if self.inline_test(call, when, jumps)? => {}
            _ => {
                let value = self.operand(expression)?;
                self.jump_on(value, when, jumps);
            }
        }
        self.release(top);
        Ok(())
    }

    fn test_cond(
        &mut self,
        clauses: &[Clause],
        otherwise: &Expr,
        when: bool,
        jumps: &mut Jumps,
    ) -> Result<()> {
        let mut end = Jumps::new();
        for Clause { test, consequent } in clauses {
            let truth = match consequent {
                None => true,
                Some(Expr::Constant(value)) => value.is_true(),
                Some(consequent) => {
                    let mut next = Jumps::new();
                    self.test(test, false, &mut next)?;
                    self.test(consequent, when, jumps)?;
                    self.jump(&mut end);
                    self.land(next);
                    continue;
                }
            };
            self.test(test, true, if truth == when { jumps } else { &mut end })?;
        }
        self.test(otherwise, when, jumps)?;
        self.land(end);
        Ok(())
    }
}
