//! Calls in general. The dispatch loop takes a short cut for the most common kind.

use std::cell::Cell;

use super::{Machine, Pc, Resume, SMALL_FRAME, attention, prepare};
use crate::compile::instruction::{FIRST_ARGUMENT, PROCEDURE};
use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::native_stack::{self, on_clean_stack};
use crate::value::procedure::{Action, Body, Code, Control, Primitive};

/// Views registers as arguments.
#[inline(always)]
fn frozen(slots: &[Cell<Value>]) -> &[Value] {
    // SAFETY: a `Cell` has the layout of its content, and no primitive can reach the stack.
    unsafe { std::slice::from_raw_parts(slots.as_ptr().cast(), slots.len()) }
}

impl Machine {
    /// Calls the procedure in the newest frame, which holds `count` arguments.
    #[inline(never)]
    pub(super) fn enter(&mut self, mut count: usize) -> Result<Resume> {
        loop {
            let registers = self.stack.registers();
            let procedure = registers[PROCEDURE].get();
            let Some(code) = procedure.as_code() else {
                return Err(Error::expected("a procedure to call", procedure));
            };
            if !code.arity().accepts(count) {
                return Err(code.arity_error(count));
            }
            let arguments = frozen(&registers[FIRST_ARGUMENT..][..count]);
            let value = match &code.body {
                Body::Lambda { arity, .. } => {
                    let rest = (arity.min < arity.max).then_some(arity.min);
                    return self.enter_lambda(procedure, code, rest, count);
                }
                Body::Cases { .. } => {
                    let mut clauses = procedure.captures().iter().map(Cell::get);
                    let fits = |clause: &Value| {
                        clause
                            .as_code()
                            .is_some_and(|code| code.arity().accepts(count))
                    };
                    registers[PROCEDURE]
                        .set(clauses.find(fits).ok_or_else(|| code.arity_error(count))?);
                    continue;
                }
                Body::Record(record) => record
                    .call(arguments)
                    .map_err(|error| error.within(&record.name))?,
                Body::Primitive(primitive) => match primitive.action {
                    Action::Compute(compute) => compute(arguments)
                        .or_else(|error| self.recover(primitive, error, FIRST_ARGUMENT, count))?,
                    Action::Control(Control::Apply) => {
                        count = self
                            .spread(count)
                            .map_err(|error| error.within(primitive.name))?;
                        continue;
                    }
                    Action::Control(Control::Capture) => {
                        self.stack.spill(FIRST_ARGUMENT + 1)?;
                        let registers = self.stack.registers();
                        registers[PROCEDURE]
                            .set(registers[FIRST_ARGUMENT].replace(self.stack.segments));
                        continue;
                    }
                    Action::Control(Control::Reinstate) => {
                        let (segments, value) = (arguments[0], arguments[1]);
                        self.stack.reset(segments);
                        value
                    }
                    Action::Control(Control::Collect) => {
                        // It waits until the dispatch loop, whose locals may be stale, has stopped.
                        self.wants_collection = true;
                        attention::request();
                        Value::UNSPECIFIED
                    }
                },
            };
            // The result is the last thing in use in the caller's frame.
            let pc = self.stack.return_value(value);
            return Ok(Resume {
                pc,
                live: pc.previous().get().a() + 1,
            });
        }
    }

    /// `rest` is the number of arguments before those that are gathered in a list.
    #[inline]
    fn enter_lambda(
        &mut self,
        procedure: Value,
        code: &Code,
        rest: Option<usize>,
        count: usize,
    ) -> Result<Resume> {
        let mut live = FIRST_ARGUMENT + count;
        let pc = match Pc::entry(code) {
            Some(pc) => pc,
            None => on_clean_stack(|| prepare(procedure))?,
        };
        let size = code.frame_size.get();
        if size > SMALL_FRAME {
            self.stack.fit(size, live)?;
        }
        self.stack.reserve(size, live)?;
        if let Some(required) = rest {
            let extra = &self.stack.registers()[FIRST_ARGUMENT + required..];
            extra[0].set(Value::list(frozen(&extra[..count - required]))?);
            live = FIRST_ARGUMENT + required + 1;
        }
        Ok(Resume { pc, live })
    }

    /// Turns a call of `apply` into the call that it stands for, and counts its arguments.
    fn spread(&mut self, count: usize) -> Result<usize> {
        let live = FIRST_ARGUMENT + count;
        let list = self.stack.registers()[live - 1].get();
        let total = count - 2 + list.length()?;
        self.stack.reserve(FIRST_ARGUMENT + total, live)?;
        let registers = self.stack.registers();
        (PROCEDURE..count).for_each(|index| registers[index].set(registers[index + 1].get()));
        registers[count..]
            .iter()
            .zip(list.cars())
            .for_each(|(slot, item)| slot.set(item));
        Ok(total)
    }

    /// Deals with the failure of a primitive whose arguments are the last registers in use. If
    /// memory ran out, leftovers on the stack may be to blame, so it gets a second chance.
    #[cold]
    #[inline(never)]
    pub(super) fn recover(
        &mut self,
        primitive: &Primitive,
        error: Error,
        first: usize,
        count: usize,
    ) -> Result<Value> {
        let outcome = match primitive.action {
            Action::Compute(compute) if error.is_out_of_memory() && primitive.is_repeatable => {
                self.stack.scrub(first + count);
                native_stack::wipe();
                compute(frozen(&self.stack.registers()[first..][..count]))
            }
            _ => Err(error),
        };
        outcome.map_err(|error| error.within(primitive.name))
    }
}
