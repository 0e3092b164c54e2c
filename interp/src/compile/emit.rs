//! The state of code generation: registers, instructions and jumps.
//!
//! Registers are given out like a stack. Those from `top` up are free, and a callee's frame
//! starts there.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::instruction::{CAPTURED, FIRST_ARGUMENT, Instruction, Op, PROCEDURE};
use super::listing::{DoubtfulCall, Site};
use crate::expand::ast::{Lambda, Var, Variable};
use crate::value::source::Span;

/// Where the value of an expression goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Destination {
    /// It is written last, so the expression may still read what the register held.
    Register(usize),
    Return,
    Discard,
}

#[derive(Clone, Copy)]
pub enum Location {
    Register(usize),
    Captured(usize),
}

impl Location {
    pub fn operand(self) -> usize {
        match self {
            Self::Register(register) => register,
            Self::Captured(index) => CAPTURED + index,
        }
    }
}

/// The indices of jumps that wait for their target.
pub type Jumps = Vec<usize>;

/// Where the next turn of a loop starts.
#[derive(Clone, Copy)]
pub struct LoopHead {
    pub index: usize,
    pub first_register: usize,
}

pub struct Generator<'a> {
    pub lambda: &'a Lambda,
    captures: FxHashMap<*const Variable, usize>,
    pub instructions: Vec<Instruction>,
    pub sites: Vec<Site>,
    pub doubtful_calls: Vec<DoubtfulCall>,
    pub top: usize,
    pub frame_size: usize,
    /// The registers below `top` that are set aside but hold nothing yet.
    pub unwritten: Vec<usize>,
    pub loops: FxHashMap<*const Variable, LoopHead>,
    pub relies_on_globals: bool,
    /// Whether control can get to the next instruction.
    pub reachable: bool,
    /// The index of the last instruction that a jump leads to.
    last_target: usize,
}

impl<'a> Generator<'a> {
    pub fn new(lambda: &'a Lambda) -> Self {
        Self {
            lambda,
            captures: lambda.captures().iter().map(Rc::as_ptr).zip(0..).collect(),
            instructions: Vec::new(),
            sites: Vec::new(),
            doubtful_calls: Vec::new(),
            top: FIRST_ARGUMENT,
            frame_size: FIRST_ARGUMENT + 1,
            unwritten: Vec::new(),
            loops: FxHashMap::default(),
            relies_on_globals: false,
            reachable: true,
            last_target: 0,
        }
    }

    pub fn is_itself(&self, variable: &Var) -> bool {
        self.lambda
            .itself
            .get()
            .is_some_and(|itself| Rc::ptr_eq(itself, variable))
    }

    /// Where the variable is, or its box if it has one.
    pub fn locate(&self, variable: &Var) -> Location {
        match self.captures.get(&Rc::as_ptr(variable)) {
            Some(index) => Location::Captured(*index),
            None if self.is_itself(variable) => Location::Register(PROCEDURE),
            None => Location::Register(variable.register.get()),
        }
    }

    /// Takes the register at the top. The frame always has room for one more.
    pub fn claim(&mut self) -> usize {
        self.top += 1;
        self.frame_size = self.frame_size.max(self.top + 1);
        self.top - 1
    }

    /// Takes registers up to `top`, to be written later.
    pub fn set_aside(&mut self, top: usize) {
        while self.top < top {
            let register = self.claim();
            self.unwritten.push(register);
        }
    }

    /// Frees the registers from `top` up.
    pub fn release(&mut self, top: usize) {
        self.top = top;
        while self.unwritten.pop_if(|register| *register >= top).is_some() {}
    }

    /// The unwritten registers among the sixteen below `top`, nearest first.
    pub fn unwritten_mask(&self, top: usize) -> usize {
        let distances = self
            .unwritten
            .iter()
            .rev()
            .filter_map(|register| top.checked_sub(register + 1));
        distances
            .take_while(|&distance| distance < 16)
            .map(|distance| 1 << distance)
            .sum()
    }

    pub fn emit(&mut self, instruction: Instruction) {
        if self.reachable && !self.fuse(instruction) {
            self.instructions.push(instruction);
        }
        self.reachable &= !matches!(
            instruction.op,
            Op::Jump | Op::Loop | Op::Return | Op::ReturnK | Op::TailCall | Op::TailCallGlobal
        );
    }

    /// Merges `next` into the last instruction, if there is one that does the work of both.
    fn fuse(&mut self, next: Instruction) -> bool {
        let is_target = self.last_target == self.instructions.len();
        let Some(last) = self.instructions.last_mut().filter(|_| !is_target) else {
            return false;
        };
        let op = match (last.op, next.op) {
            (Op::Move, Op::Move) => Op::MoveTwo,
            (Op::Captured, Op::Captured) => Op::CapturedTwo,
            _ => return false,
        };
        *last = Instruction::new(op, last.a(), last.b(), next.a()).with_number(next.b());
        true
    }

    /// Records where the next instruction, which may fail or call, comes from.
    pub fn note_site(&mut self, span: &Option<Span>, inlined: Option<&Rc<str>>) {
        if self.reachable {
            let (index, span, inlined) = (self.instructions.len(), span.clone(), inlined.cloned());
            self.sites.push(Site {
                index,
                span,
                inlined,
            });
        }
    }

    pub fn emit_move(&mut self, to: usize, from: Location) {
        match from {
            Location::Register(from) if from == to => {}
            Location::Register(from) => self.emit(Instruction::new(Op::Move, to, from, 0)),
            Location::Captured(index) => self.emit(Instruction::new(Op::Captured, to, index, 0)),
        }
    }

    pub fn emit_sources(&mut self, sources: &[Location]) {
        for chunk in sources.chunks(3) {
            let operand = |index: usize| chunk.get(index).map_or(0, |source| source.operand());
            self.emit(Instruction::new(
                Op::Sources,
                operand(0),
                operand(1),
                operand(2),
            ));
        }
    }

    pub fn emit_jump(&mut self, instruction: Instruction, jumps: &mut Jumps) {
        if self.reachable {
            jumps.push(self.instructions.len());
            self.emit(instruction);
        }
    }

    pub fn jump(&mut self, jumps: &mut Jumps) {
        self.emit_jump(Instruction::new(Op::Jump, 0, 0, 0), jumps);
    }

    /// The index of the next instruction, for jumps to lead to.
    pub fn label(&mut self) -> usize {
        self.last_target = self.instructions.len();
        self.last_target
    }

    /// Makes the jumps lead to the next instruction.
    pub fn land(&mut self, jumps: Jumps) {
        for from in jumps {
            let to = self.label();
            self.instructions[from].aim(from, to);
            self.reachable = true;
        }
    }

    /// The register in which to compute a value for `destination`.
    pub fn target(&self, destination: Destination) -> usize {
        match destination {
            Destination::Register(register) => register,
            Destination::Return | Destination::Discard => self.top,
        }
    }

    /// Sends the value in `register` to `destination`.
    pub fn deliver(&mut self, register: usize, destination: Destination) {
        match destination {
            Destination::Register(to) => self.emit_move(to, Location::Register(register)),
            Destination::Return => self.emit(Instruction::new(Op::Return, register, 0, 0)),
            Destination::Discard => {}
        }
    }
}
