//! The dispatch loop.
//!
//! It checks whatever depends on the program's data. It trusts the compiler for the rest:
//! 1. A register lies inside its frame, and a jump inside its code.
//! 2. A constant, a box or a closure has the type and the size that its instruction implies.

use std::cell::Cell;
use std::hint::cold_path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Machine, Pc, Resume, Stop, arithmetic, attention};
use crate::compile::instruction::{CAPTURED, FIRST_ARGUMENT, Instruction, Op, PROCEDURE};
use crate::equal::eqv;
use crate::value::Global;
use crate::value::error::{Error, Result};
use crate::value::procedure::{Action, Primitive};
use crate::value::record::wrong_type;
use crate::value::symbol::Symbol;
use crate::value::{Slots, Value, element};

/// The registers of the running procedure.
#[derive(Clone, Copy)]
struct Frame(*mut Value);

impl Frame {
    #[inline(always)]
    fn get(self, register: usize) -> Value {
        // SAFETY: rule 1, and the whole frame fits in the stack's buffer.
        unsafe { *self.0.add(register) }
    }

    #[inline(always)]
    fn set(self, register: usize, value: Value) {
        // SAFETY: as in `get`.
        unsafe { *self.0.add(register) = value }
    }

    #[inline(always)]
    fn arguments<'a>(self, first: usize, count: usize) -> &'a [Value] {
        // SAFETY: as in `get`. No primitive can reach the stack to change them.
        unsafe { std::slice::from_raw_parts(self.0.add(first), count) }
    }

    /// Captured value number `index` of the closure in `register`.
    #[inline(always)]
    fn captured(self, register: usize, index: usize) -> &'static Cell<Value> {
        // SAFETY: rule 2.
        unsafe { self.get(register).captured(index) }
    }

    /// The content of the box in `register`.
    #[inline(always)]
    fn boxed(self, register: usize) -> &'static Cell<Value> {
        // SAFETY: rule 2. A box is a pair.
        unsafe { &self.get(register).pair_unchecked().car }
    }

    /// Fills `slots` from the `Sources` after `pc`, and gives the last of those.
    #[inline(always)]
    fn gather(self, slots: Slots, mut pc: Pc) -> Pc {
        let source = |operand: usize| match operand.checked_sub(CAPTURED) {
            Some(index) => self.captured(PROCEDURE, index).get(),
            None => self.get(operand),
        };
        for chunk in slots.chunks(3) {
            pc = pc.next();
            let operands = [pc.get().a(), pc.get().b(), pc.get().c()];
            chunk
                .iter()
                .zip(operands)
                .for_each(|(slot, operand)| slot.set(source(operand)));
        }
        pc
    }
}

#[inline(always)]
fn global(instruction: &Instruction) -> &'static Global {
    // SAFETY: rule 2.
    unsafe { instruction.k.object_unchecked() }
}

#[inline(always)]
fn bound(global: &Global) -> Result<Value> {
    match global.get() {
        Value::UNBOUND => Err(global.unbound_error()),
        value => Ok(value),
    }
}

#[inline(always)]
fn field(record: Value, instruction: &Instruction) -> Result<&'static Cell<Value>> {
    match record.as_record_of(instruction.k) {
        // SAFETY: rule 2. The index belongs to the type that was just checked.
        Some(record) => Ok(unsafe { record.field_unchecked(instruction.c()) }),
        None => Err(wrong_type(instruction.k, record)),
    }
}

#[inline(always)]
fn same_char(a: Value, b: Value) -> Result<bool> {
    if a.is_char() && b.is_char() {
        Ok(a == b)
    } else {
        Ok(a.char()? == b.char()?)
    }
}

impl Machine {
    #[inline(always)]
    fn load_frame(&self) -> Frame {
        Frame(
            self.stack
                .slots
                .as_ptr()
                .cast::<Value>()
                .cast_mut()
                .wrapping_add(self.stack.frame),
        )
    }

    #[inline(always)]
    fn save_frame(&mut self, frame: Frame) {
        self.stack.frame =
            (frame.0 as usize - self.stack.slots.as_ptr() as usize) / size_of::<Value>();
    }

    #[cold]
    #[inline(never)]
    fn fail(&mut self, error: Error, pc: Pc, frame: Frame) -> Stop {
        self.save_frame(frame);
        let error = match pc.site().and_then(|site| site.inlined) {
            Some(name) => error.within(&name),
            None => error,
        };
        Stop::Failed(error, Some(pc))
    }

    /// Memory has run out. Clears what it can, for a second try.
    #[cold]
    #[inline(never)]
    fn make_room(&mut self, pc: Pc, frame: Frame) {
        self.save_frame(frame);
        if let Some((listing, _)) = pc.listing() {
            self.stack.scrub(listing.frame_size);
        }
    }

    /// Runs from `pc` until something needs the driver.
    #[inline(never)]
    pub(super) fn dispatch(&mut self, mut pc: Pc) -> Stop {
        let limit: &AtomicUsize = &attention::STACK_LIMIT;
        let mut frame = self.load_frame();
        loop {
            let this = pc.get();

            macro_rules! attempt {
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(error) => return self.fail(error, pc, frame),
                    }
                };
            }
            macro_rules! allocate {
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(_) => {
                            self.make_room(pc, frame);
                            attempt!($result)
                        }
                    }
                };
            }
            macro_rules! a {
                () => {
                    frame.get(this.a())
                };
            }
            macro_rules! b {
                () => {
                    frame.get(this.b())
                };
            }
            macro_rules! c {
                () => {
                    frame.get(this.c())
                };
            }
            macro_rules! register_k {
                () => {
                    frame.get(this.number())
                };
            }
            macro_rules! car {
                ($pair:expr) => {
                    attempt!($pair.pair()).car.get()
                };
            }
            macro_rules! cdr {
                ($pair:expr) => {
                    attempt!($pair.pair()).cdr.get()
                };
            }
            macro_rules! result {
                ($value:expr) => {
                    frame.set(this.a(), $value)
                };
            }
            macro_rules! compute {
                ($operation:ident, $second:expr) => {
                    result!(attempt!(arithmetic::$operation(b!(), $second)))
                };
            }
            macro_rules! branch {
                ($outcome:expr) => {
                    if this.when == { $outcome } {
                        // Keeps this a branch, which is predicted, and not a conditional move.
                        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
                        pc = pc.offset(this.distance());
                    }
                };
            }
            macro_rules! compare {
                ($operation:ident, $second:expr) => {
                    branch!(attempt!(arithmetic::$operation(a!(), $second)))
                };
            }
            macro_rules! poll {
                ($live:expr) => {{
                    if frame.0 as usize > limit.load(Relaxed) {
                        cold_path();
                        let live = $live;
                        self.save_frame(frame);
                        return Stop::Limit(Resume { pc, live });
                    }
                    continue;
                }};
            }
            // The frame is the callee's by now. `$site` is the call, if no return address shows it.
            macro_rules! enter {
                ($procedure:expr, $site:expr) => {{
                    frame.set(PROCEDURE, $procedure);
                    if let Some(code) = $procedure.as_code()
                        && code.direct_arguments.get() == this.b()
                    {
                        // SAFETY: code takes direct calls only while it has an entry.
                        pc = unsafe { Pc::from_slot(code.entry.get()) };
                        poll!(FIRST_ARGUMENT + this.b())
                    }
                    cold_path();
                    self.save_frame(frame);
                    match self.enter(this.b()) {
                        Ok(resume) => {
                            (pc, frame) = (resume.pc, self.load_frame());
                            poll!(resume.live)
                        }
                        Err(error) => return Stop::Failed(error, $site),
                    }
                }};
            }
            macro_rules! call {
                ($procedure:expr) => {{
                    let procedure = $procedure;
                    frame = Frame(frame.0.wrapping_add(this.a()));
                    frame.set(0, pc.next().to_slot());
                    enter!(procedure, None)
                }};
            }
            macro_rules! leave {
                ($value:expr) => {{
                    let value = $value;
                    // SAFETY: a frame starts with its return address.
                    pc = unsafe { Pc::from_slot(frame.get(0)) };
                    frame.set(0, value);
                    frame = Frame(frame.0.wrapping_sub(pc.previous().get().a()));
                    continue;
                }};
            }

            match this.op {
                Op::Move => result!(b!()),
                Op::MoveTwo => {
                    result!(b!());
                    frame.set(this.c(), register_k!());
                }
                Op::Constant => result!(this.k),
                Op::Captured => result!(frame.captured(PROCEDURE, this.b()).get()),
                Op::CapturedTwo => {
                    let second = frame.captured(PROCEDURE, this.number()).get();
                    result!(frame.captured(PROCEDURE, this.b()).get());
                    frame.set(this.c(), second);
                }
                Op::Global => result!(attempt!(bound(global(this)))),
                Op::SetGlobal => {
                    attempt!(bound(global(this)));
                    global(this).set(a!());
                }
                Op::Define => global(this).define(a!()),
                Op::Box => result!(allocate!(Value::cons(a!(), Value::NIL))),
                Op::Unbox => result!(frame.boxed(this.b()).get()),
                Op::UnboxChecked => result!(attempt!(match frame.boxed(this.b()).get() {
                    Value::UNBOUND => Err(Error::about("this variable has no value yet:", this.k)),
                    value => Ok(value),
                })),
                Op::SetBox => frame.boxed(this.a()).set(b!()),
                Op::Closure => {
                    // SAFETY: rule 2.
                    let code = unsafe { this.k.handle_unchecked() };
                    let (closure, slots) = allocate!(Value::new_closure(code, this.b()));
                    pc = frame.gather(slots, pc);
                    result!(closure);
                }
                Op::Sources => {}
                Op::Patch => frame.captured(this.a(), this.b()).set(c!()),

                Op::Call => call!(register_k!()),
                Op::CallCaptured => call!(frame.captured(PROCEDURE, this.number()).get()),
                Op::CallGlobal => call!(attempt!(bound(global(this)))),
                Op::TailCall => {
                    let procedure = frame.get(PROCEDURE);
                    enter!(procedure, Some(pc))
                }
                Op::TailCallGlobal => {
                    let procedure = attempt!(bound(global(this)));
                    enter!(procedure, Some(pc))
                }
                Op::Primitive => {
                    // SAFETY: rule 2.
                    let primitive = unsafe { &*(this.k.bits() as *const Primitive) };
                    if let Action::Compute(compute) = primitive.action {
                        let value = match compute(frame.arguments(this.b(), this.c())) {
                            Ok(value) => value,
                            Err(error) => {
                                self.save_frame(frame);
                                attempt!(self.recover(primitive, error, this.b(), this.c()))
                            }
                        };
                        result!(value);
                    }
                }
                Op::Return => leave!(a!()),
                Op::ReturnK => leave!(this.k),
                Op::Underflow => {
                    let value = frame.get(0);
                    let Some(resume) = self.stack.underflow(value) else {
                        return Stop::Finished(value);
                    };
                    (pc, frame) = (resume, self.load_frame());
                    continue;
                }

                Op::Jump => pc = pc.offset(this.distance()),
                Op::Loop => {
                    pc = pc.next().offset(this.distance());
                    poll!({
                        self.save_frame(frame);
                        self.stack
                            .clear_below(self.stack.frame + this.a(), this.number());
                        this.a()
                    })
                }
                Op::Eq => branch!(a!() == register_k!()),
                Op::EqK => branch!(a!() == this.k),
                Op::Eqv => branch!(eqv(a!(), register_k!())),
                Op::Equals => compare!(equals, register_k!()),
                Op::EqualsK => compare!(equals, this.k),
                Op::Less => compare!(less, register_k!()),
                Op::LessK => compare!(less, this.k),
                Op::LessOrEqual => compare!(less_or_equal, register_k!()),
                Op::LessOrEqualK => compare!(less_or_equal, this.k),
                Op::GreaterK => compare!(greater, this.k),
                Op::GreaterOrEqualK => compare!(greater_or_equal, this.k),
                Op::CharEquals => branch!(attempt!(same_char(a!(), register_k!()))),
                Op::CharEqualsK => branch!(attempt!(same_char(a!(), this.k))),
                Op::HasTag => branch!(usize::from(a!().tag_bits()) == this.number()),
                Op::IsSymbol => branch!(a!().is::<Symbol>()),
                Op::IsRecord => branch!(a!().as_record_of(this.k).is_some()),

                Op::Add => compute!(add, c!()),
                Op::AddK => compute!(add, this.k),
                Op::Subtract => compute!(subtract, c!()),
                Op::SubtractK => compute!(subtract, this.k),
                Op::Multiply => compute!(multiply, c!()),
                Op::MultiplyK => compute!(multiply, this.k),
                Op::Divide => compute!(divide, c!()),
                Op::DivideK => compute!(divide, this.k),
                Op::Quotient => compute!(quotient, c!()),
                Op::QuotientK => compute!(quotient, this.k),
                Op::Remainder => compute!(remainder, c!()),
                Op::RemainderK => compute!(remainder, this.k),
                Op::Modulo => compute!(modulo, c!()),
                Op::ModuloK => compute!(modulo, this.k),

                Op::Cons => result!(allocate!(Value::cons(b!(), c!()))),
                Op::ConsK => result!(allocate!(Value::cons(b!(), this.k))),
                Op::Car => result!(car!(b!())),
                Op::Cdr => result!(cdr!(b!())),
                Op::Caar => result!(car!(car!(b!()))),
                Op::Cadr => result!(car!(cdr!(b!()))),
                Op::Cdar => result!(cdr!(car!(b!()))),
                Op::Cddr => result!(cdr!(cdr!(b!()))),
                Op::SetCar => attempt!(a!().pair()).car.set(b!()),
                Op::SetCdr => attempt!(a!().pair()).cdr.set(b!()),
                Op::VectorLength => result!(Value::count(attempt!(b!().vector()).len())),
                Op::VectorRef => result!(attempt!(element(attempt!(b!().vector()), c!())).get()),
                Op::VectorRefK => result!(attempt!(element(attempt!(b!().vector()), this.k)).get()),
                Op::VectorSet => attempt!(element(attempt!(a!().vector()), b!())).set(c!()),
                Op::StringLength => result!(Value::count(attempt!(b!().string()).len())),
                Op::StringRef => result!(
                    attempt!(element(attempt!(b!().string()), c!()))
                        .get()
                        .into()
                ),
                Op::Record => {
                    // SAFETY: rule 2.
                    let create = || unsafe { Value::new_record_unchecked(this.k, this.b()) };
                    let (record, slots) = allocate!(create());
                    pc = frame.gather(slots, pc);
                    result!(record);
                }
                Op::Field => result!(attempt!(field(b!(), this)).get()),
                Op::SetField => attempt!(field(a!(), this)).set(b!()),
            }
            pc = pc.next();
        }
    }
}
