//! Calls, tail calls and the turns of loops.

use rustc_hash::FxHashMap;

use super::emit::{Destination, Generator, Location, LoopHead};
use super::instruction::{FIRST_ARGUMENT, Instruction, Op, PROCEDURE};
use super::listing::DoubtfulCall;
use crate::expand::ast::{Call, Expr};
use crate::value::Value;
use crate::value::error::Result;

impl Generator<'_> {
    /// `whole` is the expression that `call` is.
    pub fn call(&mut self, whole: &Expr, call: &Call, destination: Destination) -> Result<()> {
        if self.is_predicate(whole) {
            self.boolean(whole, destination)
        } else if self.inline_value(call, destination)? {
            Ok(())
        } else if destination == Destination::Return {
            self.tail_call(call)
        } else {
            self.ordinary_call(call, destination)
        }
    }

    /// A call of a global that has no value is blamed on the name, and so are its operands, which
    /// were computed from instruction `first` on.
    fn note_call(&mut self, call: &Call, first: usize) {
        match &call.operator {
            Expr::Global(global, name) if global.get() == Value::UNBOUND && self.reachable => {
                let (operator, operands) = (*global, first..self.instructions.len());
                self.doubtful_calls
                    .push(DoubtfulCall { operator, operands });
                self.note_site(name, None)
            }
            _ => self.note_site(&call.span, None),
        }
    }

    fn ordinary_call(&mut self, call: &Call, destination: Destination) -> Result<()> {
        let (frame, first) = (self.top, self.instructions.len());
        self.set_aside(frame + FIRST_ARGUMENT);
        for operand in &call.operands {
            self.push(operand)?;
        }
        let (op, k) = match (&call.operator, self.ready(&call.operator)) {
            (Expr::Global(global, _), _) => (Op::CallGlobal, (*global).into()),
            (_, Some(Location::Captured(index))) => (Op::CallCaptured, Value::count(index)),
            (operator, _) => (Op::Call, Value::count(self.operand(operator)?)),
        };
        self.note_call(call, first);
        self.emit(
            Instruction::new(op, frame, call.operands.len(), self.unwritten_mask(frame)).with(k),
        );
        self.deliver(frame, destination);
        Ok(())
    }

    fn tail_call(&mut self, call: &Call) -> Result<()> {
        let (count, first) = (call.operands.len(), self.instructions.len());
        let mut assignments: Vec<_> = (FIRST_ARGUMENT..).zip(&call.operands).collect();
        let instruction = match &call.operator {
            Expr::Local(variable, _)
                if self.is_itself(variable)
                    && !self.lambda.has_rest
                    && self.lambda.parameters.len() == count =>
            {
                return self.next_turn(
                    LoopHead {
                        index: 0,
                        first_register: FIRST_ARGUMENT,
                    },
                    &call.operands,
                );
            }
            Expr::Global(global, _) => {
                Instruction::new(Op::TailCallGlobal, 0, count, 0).with(*global)
            }
            operator => {
                assignments.push((PROCEDURE, operator));
                Instruction::new(Op::TailCall, 0, count, 0)
            }
        };
        self.set_aside(FIRST_ARGUMENT + count);
        self.assign(&assignments)?;
        self.note_call(call, first);
        self.emit(instruction);
        Ok(())
    }

    pub fn next_turn(&mut self, head: LoopHead, operands: &[Expr]) -> Result<()> {
        self.assign(&(head.first_register..).zip(operands).collect::<Vec<_>>())?;
        let top = head.first_register + operands.len();
        let mut jump = Instruction::new(Op::Loop, top, 0, 0).with_number(self.unwritten_mask(top));
        jump.aim(self.instructions.len(), head.index);
        self.emit(jump);
        Ok(())
    }

    /// Gives registers new values, all computed from the old ones. A value goes straight to its
    /// register if nothing after it reads that.
    fn assign(&mut self, assignments: &[(usize, &Expr)]) -> Result<()> {
        let mut last_read = FxHashMap::default();
        for (position, (_, value)) in assignments.iter().enumerate() {
            value.visit_variables(&mut |variable, _| {
                let register = match self.locate(variable) {
                    Location::Register(register) => register,
                    Location::Captured(_) => PROCEDURE,
                };
                last_read.insert(register, position);
            });
        }
        let mut moves = Vec::new();
        for (position, &(register, value)) in assignments.iter().enumerate() {
            if last_read
                .get(&register)
                .is_some_and(|&last| last > position)
            {
                let source = self.operand(value)?;
                last_read.insert(source, usize::MAX);
                moves.push((register, source));
            } else {
                self.expression(value, Destination::Register(register))?;
                self.unwritten.retain(|&unwritten| unwritten != register);
            }
        }
        self.move_together(moves);
        Ok(())
    }

    /// Carries out moves, each a target and a source, as if at once.
    fn move_together(&mut self, mut moves: Vec<(usize, usize)>) {
        moves.retain(|(to, from)| to != from);
        while let Some(&(blocked, _)) = moves.first() {
            match moves
                .iter()
                .position(|(to, _)| moves.iter().all(|(_, from)| from != to))
            {
                Some(free) => {
                    let (to, from) = moves.remove(free);
                    self.emit_move(to, Location::Register(from));
                }
                None => {
                    // Only cycles are left. Saving one register opens one.
                    self.emit_move(self.top, Location::Register(blocked));
                    moves
                        .iter_mut()
                        .filter(|(_, from)| *from == blocked)
                        .for_each(|(_, from)| *from = self.top);
                }
            }
        }
    }
}
