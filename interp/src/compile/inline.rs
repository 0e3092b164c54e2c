//! Calls of primitives and record procedures, done by instructions.

use std::rc::Rc;

use super::emit::{Destination, Generator, Jumps, Location};
use super::instruction::{Instruction, Op};
use crate::expand::ast::{Call, Expr};
use crate::value::error::Result;
use crate::value::procedure::{Action, Body, Code, Primitive};
use crate::value::record::{RecordProcedure, Role, field_count};
use crate::value::{Tag, Value};

/// The longest list that is built by instructions.
const SHORT_LIST: usize = 4;

/// An operation on two values: with both in registers, and with the second constant.
#[derive(Clone, Copy)]
struct Binary(Op, Option<Op>);

const CONS: Binary = Binary(Op::Cons, Some(Op::ConsK));

enum Test {
    Not,
    /// Of one operand, with a constant.
    Unary(Op, Value),
    Binary(Binary),
    /// The first of these takes its registers the other way round.
    Reversed(Op, Op),
}

enum Operation {
    /// Applied from left to right.
    Fold(Binary),
    /// Applied to one operand in turn.
    Chain(Vec<Op>),
    Store(Op),
    /// With whether the last operand is the tail.
    List(bool),
    /// Any other primitive is called without a frame.
    Primitive(&'static Primitive),
    Construct(Value, Vec<usize>),
    Field(Value, usize),
    SetField(Value, usize),
}

/// Whether `eqv?` and `equal?` come down to `eq?` if this is one of their operands.
fn has_one_identity(operand: &Expr) -> bool {
    matches!(operand, Expr::Constant(value) if value.address().is_none() || value.symbol_name().is_some())
}

fn test_of(code: &Code, operands: &[Expr]) -> Option<Test> {
    let name = match &code.body {
        Body::Primitive(primitive) => primitive.name,
        Body::Record(RecordProcedure {
            record_type,
            role: Role::Predicate,
            ..
        }) => {
            return Some(Test::Unary(Op::IsRecord, *record_type));
        }
        _ => return None,
    };
    let has_tag = |tag: Tag| Test::Unary(Op::HasTag, Value::count(tag as usize));
    let binary = |registers, constant| Test::Binary(Binary(registers, Some(constant)));
    Some(match (name, operands) {
        ("not", _) => Test::Not,
        ("null?", _) => Test::Unary(Op::EqK, Value::NIL),
        ("eof-object?", _) => Test::Unary(Op::EqK, Value::EOF),
        ("pair?", _) => has_tag(Tag::Pair),
        ("vector?", _) => has_tag(Tag::Vector),
        ("string?", _) => has_tag(Tag::String),
        ("procedure?", _) => has_tag(Tag::Closure),
        ("symbol?", _) => Test::Unary(Op::IsSymbol, Value::ZERO),
        ("zero?", _) => Test::Unary(Op::EqualsK, Value::ZERO),
        ("positive?", _) => Test::Unary(Op::GreaterK, Value::ZERO),
        ("negative?", _) => Test::Unary(Op::LessK, Value::ZERO),
        ("eq?", _) => binary(Op::Eq, Op::EqK),
        ("eqv?" | "equal?", _) if operands.iter().any(has_one_identity) => binary(Op::Eq, Op::EqK),
        ("eqv?", _) => Test::Binary(Binary(Op::Eqv, None)),
        ("char=?", [_, _]) => binary(Op::CharEquals, Op::CharEqualsK),
        ("=", [_, _]) => binary(Op::Equals, Op::EqualsK),
        ("<", [_, _]) => binary(Op::Less, Op::LessK),
        ("<=", [_, _]) => binary(Op::LessOrEqual, Op::LessOrEqualK),
        (">", [_, _]) => Test::Reversed(Op::Less, Op::GreaterK),
        (">=", [_, _]) => Test::Reversed(Op::LessOrEqual, Op::GreaterOrEqualK),
        _ => return None,
    })
}

fn operation_of(code: &Code, operands: &[Expr]) -> Option<Operation> {
    let primitive = match &code.body {
        Body::Primitive(primitive) if matches!(primitive.action, Action::Compute(_)) => primitive,
        Body::Record(RecordProcedure {
            record_type, role, ..
        }) => {
            return match role {
                Role::Constructor(fields) if fields.len() == field_count(*record_type) => {
                    Some(Operation::Construct(*record_type, fields.clone()))
                }
                Role::Accessor(index) => Some(Operation::Field(*record_type, *index)),
                Role::Modifier(index) => Some(Operation::SetField(*record_type, *index)),
                Role::Constructor(_) | Role::Predicate => None,
            };
        }
        _ => return None,
    };
    let fold = |registers, constant| Operation::Fold(Binary(registers, Some(constant)));
    Some(match (primitive.name, operands.len()) {
        ("+", 2..) => fold(Op::Add, Op::AddK),
        ("-", 2..) => fold(Op::Subtract, Op::SubtractK),
        ("*", 2..) => fold(Op::Multiply, Op::MultiplyK),
        ("/", 2..) => fold(Op::Divide, Op::DivideK),
        ("quotient" | "truncate-quotient", _) => fold(Op::Quotient, Op::QuotientK),
        ("remainder" | "truncate-remainder", _) => fold(Op::Remainder, Op::RemainderK),
        ("modulo" | "floor-remainder", _) => fold(Op::Modulo, Op::ModuloK),
        ("cons", _) => Operation::Fold(CONS),
        ("vector-ref", _) => fold(Op::VectorRef, Op::VectorRefK),
        ("string-ref", _) => Operation::Fold(Binary(Op::StringRef, None)),
        ("vector-length", _) => Operation::Chain(vec![Op::VectorLength]),
        ("string-length", _) => Operation::Chain(vec![Op::StringLength]),
        ("set-car!", _) => Operation::Store(Op::SetCar),
        ("set-cdr!", _) => Operation::Store(Op::SetCdr),
        ("vector-set!", _) => Operation::Store(Op::VectorSet),
        ("list", 1..=SHORT_LIST) => Operation::List(false),
        ("%list*", 2..=SHORT_LIST) => Operation::List(true),
        (name, _) => accessor_steps(name).map_or(Operation::Primitive(primitive), Operation::Chain),
    })
}

/// The instructions for a name such as `caddr`.
fn accessor_steps(name: &str) -> Option<Vec<Op>> {
    let letters = name.strip_prefix('c')?.strip_suffix('r')?;
    let step = |letters: &[u8]| match letters {
        b"a" => Some(Op::Car),
        b"d" => Some(Op::Cdr),
        b"aa" => Some(Op::Caar),
        b"ad" => Some(Op::Cadr),
        b"da" => Some(Op::Cdar),
        b"dd" => Some(Op::Cddr),
        _ => None,
    };
    letters.as_bytes().rchunks(2).map(step).collect()
}

impl Generator<'_> {
    /// How to inline `call`, if `plan` has a way for the procedure that it is known to call.
    fn plan<T>(
        &mut self,
        call: &Call,
        plan: fn(&Code, &[Expr]) -> Option<T>,
    ) -> Option<(T, Rc<str>)> {
        let (procedure, global) = match &call.operator {
            Expr::Constant(procedure) => (*procedure, None),
            Expr::Global(global, _) => (global.constant()?, Some(global)),
            _ => return None,
        };
        let code = procedure
            .as_code()
            .filter(|code| code.arity().accepts(call.operands.len()))?;
        let (plan, name) = (plan(code, &call.operands)?, code.name()?);
        if let Some(global) = global {
            // Under another name, a procedure is more likely the value of a true variable.
            global
                .name
                .is_symbol_named(name)
                .then(|| global.note_inlined())?;
            self.relies_on_globals = true;
        }
        Some((plan, name.into()))
    }

    /// Whether `expression` is compiled as a jump, and has a boolean for its value.
    pub fn is_predicate(&mut self, expression: &Expr) -> bool {
        matches!(expression, Expr::Call(call) if self.plan(call, test_of).is_some())
    }

    /// Like `test`, if the call can be inlined as one.
    pub fn inline_test(&mut self, call: &Call, when: bool, jumps: &mut Jumps) -> Result<bool> {
        let Some((test, name)) = self.plan(call, test_of) else {
            return Ok(false);
        };
        if matches!(test, Test::Not) {
            return self.test(&call.operands[0], !when, jumps).map(|()| true);
        }
        let first = self.operand(&call.operands[0])?;
        let (op, a, k) = match (test, &call.operands[1..]) {
            (Test::Unary(op, k), _) => (op, first, k),
            (Test::Binary(Binary(_, Some(op))) | Test::Reversed(_, op), [Expr::Constant(k)]) => {
                (op, first, *k)
            }
            (Test::Binary(Binary(op, _)), [second]) => {
                (op, first, Value::count(self.operand(second)?))
            }
            (Test::Reversed(op, _), [second]) => (op, self.operand(second)?, Value::count(first)),
            _ => unreachable!("`test_of` has counted the operands"),
        };
        let mut instruction = Instruction::new(op, a, 0, 0).with(k);
        instruction.when = when;
        self.note_site(&call.span, Some(&name));
        self.emit_jump(instruction, jumps);
        Ok(true)
    }

    /// Like `expression`, if the call can be inlined.
    pub fn inline_value(&mut self, call: &Call, destination: Destination) -> Result<bool> {
        let Some((operation, name)) = self.plan(call, operation_of) else {
            return Ok(false);
        };
        let target = self.target(destination);
        let has_value = !matches!(operation, Operation::Store(_) | Operation::SetField(..));
        let mut inliner = Inliner {
            generator: self,
            call,
            name,
            target,
        };
        match operation {
            Operation::Fold(binary) => inliner.fold(binary),
            Operation::Chain(steps) => inliner.chain(&steps),
            Operation::Store(op) => inliner.store(op),
            Operation::List(has_tail) => inliner.list(has_tail),
            Operation::Primitive(primitive) => inliner.primitive(primitive),
            Operation::Construct(record_type, fields) => inliner.construct(record_type, &fields),
            Operation::Field(record_type, index) => inliner.field(record_type, index),
            Operation::SetField(record_type, index) => inliner.set_field(record_type, index),
        }?;
        match has_value {
            true => self.deliver(target, destination),
            false => self.constant(Value::UNSPECIFIED, destination),
        }
        Ok(true)
    }
}

/// Emits the instructions for one call. Only the last of them writes `target`.
struct Inliner<'a, 'g> {
    generator: &'a mut Generator<'g>,
    call: &'a Call,
    name: Rc<str>,
    target: usize,
}

impl Inliner<'_, '_> {
    fn emit(&mut self, instruction: Instruction) {
        self.generator.note_site(&self.call.span, Some(&self.name));
        self.generator.emit(instruction);
    }

    fn registers(&mut self, operands: &[Expr]) -> Result<Vec<usize>> {
        let mut registers = Vec::new();
        for operand in operands {
            registers.push(self.generator.operand(operand)?);
        }
        Ok(registers)
    }

    fn binary(
        &mut self,
        Binary(op, with_constant): Binary,
        to: usize,
        left: usize,
        right: &Expr,
    ) -> Result<()> {
        let instruction = match (with_constant, right) {
            (Some(op), Expr::Constant(k)) => Instruction::new(op, to, left, 0).with(*k),
            _ => Instruction::new(op, to, left, self.generator.operand(right)?),
        };
        self.emit(instruction);
        Ok(())
    }

    fn fold(&mut self, binary: Binary) -> Result<()> {
        let (operands, top) = (&self.call.operands, self.generator.top);
        let (mut first, mut second) = (&operands[0], &operands[1]);
        if matches!(
            (binary.0, first),
            (Op::Add | Op::Multiply, Expr::Constant(_))
        ) {
            (first, second) = (second, first);
        }
        let mut left = self.generator.operand(first)?;
        for next in &operands[2..] {
            self.binary(binary, top, left, second)?;
            self.generator.release(top);
            (left, second) = (self.generator.claim(), next);
        }
        self.binary(binary, self.target, left, second)
    }

    fn chain(&mut self, steps: &[Op]) -> Result<()> {
        let scratch = self.generator.top;
        let mut from = self.generator.operand(&self.call.operands[0])?;
        for (op, left) in steps.iter().zip((0..steps.len()).rev()) {
            let to = if left == 0 { self.target } else { scratch };
            self.emit(Instruction::new(*op, to, from, 0));
            from = to;
        }
        Ok(())
    }

    fn store(&mut self, op: Op) -> Result<()> {
        let registers = self.registers(&self.call.operands)?;
        self.emit(Instruction::new(
            op,
            registers[0],
            registers[1],
            registers.get(2).copied().unwrap_or(0),
        ));
        Ok(())
    }

    fn list(&mut self, has_tail: bool) -> Result<()> {
        let (items, tail) = self
            .call
            .operands
            .split_at(self.call.operands.len() - usize::from(has_tail));
        let items = self.registers(items)?;
        let scratch = self.generator.top;
        for (position, item) in items.iter().enumerate().rev() {
            let to = if position == 0 { self.target } else { scratch };
            if position + 1 == items.len() {
                self.binary(
                    CONS,
                    to,
                    *item,
                    tail.first().unwrap_or(&Expr::Constant(Value::NIL)),
                )?;
            } else {
                self.emit(Instruction::new(Op::Cons, to, *item, scratch));
            }
        }
        Ok(())
    }

    fn primitive(&mut self, primitive: &'static Primitive) -> Result<()> {
        let (first, count) = (self.generator.top, self.call.operands.len());
        for operand in &self.call.operands {
            self.generator.push(operand)?;
        }
        // The machine names the primitive in its errors.
        self.generator.note_site(&self.call.span, None);
        let instruction = Instruction::new(Op::Primitive, self.target, first, count);
        self.generator
            .emit(instruction.with(Value::from_pointer(primitive)));
        Ok(())
    }

    fn construct(&mut self, record_type: Value, fields: &[usize]) -> Result<()> {
        let mut sources = vec![Location::Register(0); fields.len()];
        for (operand, &field) in self.call.operands.iter().zip(fields) {
            sources[field] = match self.generator.ready(operand) {
                Some(location) => location,
                None => Location::Register(self.generator.push(operand)?),
            };
        }
        self.emit(Instruction::new(Op::Record, self.target, sources.len(), 0).with(record_type));
        self.generator.emit_sources(&sources);
        Ok(())
    }

    fn field(&mut self, record_type: Value, index: usize) -> Result<()> {
        let record = self.generator.operand(&self.call.operands[0])?;
        self.emit(Instruction::new(Op::Field, self.target, record, index).with(record_type));
        Ok(())
    }

    fn set_field(&mut self, record_type: Value, index: usize) -> Result<()> {
        let registers = self.registers(&self.call.operands)?;
        self.emit(
            Instruction::new(Op::SetField, registers[0], registers[1], index).with(record_type),
        );
        Ok(())
    }
}
