//! The bytecode.
//!
//! An instruction has 16 bytes and holds its constant itself. Code lives in the collected heap,
//! where it keeps those constants alive and is kept alive by closures and return addresses.
//!
//! ```text
//! frame   | return address | procedure | argument ... | local ... | the callee's frame ...
//!           r0               r1          r2
//! ```

use crate::value::Value;

pub const PROCEDURE: usize = 1;
pub const FIRST_ARGUMENT: usize = 2;
/// In a source operand, selects a captured value instead of a register.
pub const CAPTURED: usize = 1 << 15;

/// `a`, `b` and `c` are registers, and `k` is a constant, unless it says otherwise. The result
/// goes to `a`. The forms that end in `K` have `k` in place of their last register.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Op {
    Move,
    /// `a = b`, then `c = k`, which is a register.
    MoveTwo,
    Constant,
    /// The captured value number `b`.
    Captured,
    /// The captured values number `b` and `k`, into `a` and `c`.
    CapturedTwo,
    Global,
    SetGlobal,
    Define,
    /// Puts `a` in a box.
    Box,
    Unbox,
    /// Fails if the variable, named `k`, has no value yet.
    UnboxChecked,
    SetBox,
    /// A closure of the code `k`, with `b` values from the `Sources` that follow.
    Closure,
    /// Three source operands for the instruction before. Never executed.
    Sources,
    /// Stores `c` as captured value number `b` of the closure `a`.
    Patch,

    /// A call makes its frame at `a`, where the result will be, with `b` arguments. Bit `n` of `c`
    /// says that register `a - 1 - n` holds nothing yet. The procedure is in register `k`.
    Call,
    CallCaptured,
    CallGlobal,
    /// Calls the procedure in `r1` with `b` arguments, which are in place.
    TailCall,
    TailCallGlobal,
    /// The primitive `k`, with `c` arguments from `b` on.
    Primitive,
    Return,
    ReturnK,
    /// Where the oldest frame on the stack returns to.
    Underflow,

    Jump,
    /// A jump backwards. Registers from `a` up hold nothing, nor those in the mask `k`.
    Loop,
    /// A test jumps if its outcome is `when`. It compares `a` with register `k`.
    Eq,
    EqK,
    Eqv,
    Equals,
    EqualsK,
    Less,
    LessK,
    LessOrEqual,
    LessOrEqualK,
    GreaterK,
    GreaterOrEqualK,
    CharEquals,
    CharEqualsK,
    HasTag,
    IsSymbol,
    IsRecord,

    Add,
    AddK,
    Subtract,
    SubtractK,
    Multiply,
    MultiplyK,
    Divide,
    DivideK,
    Quotient,
    QuotientK,
    Remainder,
    RemainderK,
    Modulo,
    ModuloK,

    Cons,
    ConsK,
    Car,
    Cdr,
    Caar,
    Cadr,
    Cdar,
    Cddr,
    /// The setters have no result: they store their last register into `a`.
    SetCar,
    SetCdr,
    VectorLength,
    VectorRef,
    VectorRefK,
    VectorSet,
    StringLength,
    StringRef,
    /// A record of type `k`, with `b` fields from the `Sources` that follow.
    Record,
    /// Field number `c` of `b`, which must be of type `k`.
    Field,
    /// Stores `b` as field number `c`.
    SetField,
}

/// It has no padding, in which a stale pointer could hide.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct Instruction {
    pub op: Op,
    pub when: bool,
    a: u16,
    b: u16,
    c: u16,
    pub k: Value,
}

const _: () = assert!(size_of::<Instruction>() == 16);

impl Instruction {
    /// Operands are cut to 16 bits. The compiler refuses a frame that needs more.
    pub const fn new(op: Op, a: usize, b: usize, c: usize) -> Self {
        Self {
            op,
            when: false,
            a: a as u16,
            b: b as u16,
            c: c as u16,
            k: Value::ZERO,
        }
    }

    pub fn with(self, k: impl Into<Value>) -> Self {
        Self {
            k: k.into(),
            ..self
        }
    }

    pub fn with_number(self, k: usize) -> Self {
        self.with(Value::count(k))
    }

    #[inline(always)]
    pub fn a(&self) -> usize {
        self.a.into()
    }

    #[inline(always)]
    pub fn b(&self) -> usize {
        self.b.into()
    }

    #[inline(always)]
    pub fn c(&self) -> usize {
        self.c.into()
    }

    #[inline(always)]
    pub fn number(&self) -> usize {
        self.k.as_offset()
    }

    /// How far a jump goes from the next instruction, in bytes. It takes up `b` and `c`.
    #[inline(always)]
    pub fn distance(&self) -> isize {
        (u32::from(self.b) | u32::from(self.c) << 16) as i32 as isize
    }

    /// Makes this instruction, which is at index `from`, jump to index `to`.
    pub fn aim(&mut self, from: usize, to: usize) {
        let distance = to.wrapping_sub(from + 1).wrapping_mul(size_of::<Self>());
        (self.b, self.c) = (distance as u16, (distance >> 16) as u16);
    }
}
