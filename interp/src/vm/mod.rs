//! The virtual machine: a register machine whose frames overlap.

#![allow(unsafe_code)]

mod arithmetic;
mod attention;
mod call;
mod code;
mod dispatch;
mod stack;
mod trace;

use std::sync::atomic::Ordering::SeqCst;

pub use attention::catch_interrupts;
pub use code::{Pc, prepare};

pub use trace::{Trace, TraceLine};

use crate::compile::instruction::{FIRST_ARGUMENT, PROCEDURE};
use crate::expand::builtin;
use crate::port::check_interrupt;
use crate::value::Value;
use crate::value::error::{Category, Condition, Error, Failure, Problem, Result};
use crate::value::memory::Allowance;
use crate::value::native_stack;
use stack::{SMALL_FRAME, Stack};

pub struct Machine {
    stack: Stack,
    /// Where the last exception was raised.
    pub trace: Trace,
    /// That exception, if it is an error object.
    traced: Value,
    wants_collection: bool,
    allowance: Option<Allowance>,
}

/// Where to go on, with `live` slots of the frame in use.
#[derive(Clone, Copy)]
struct Resume {
    pc: Pc,
    live: usize,
}

/// Why the dispatch loop has stopped.
enum Stop {
    Finished(Value),
    /// The frame is past the limit of the stack.
    Limit(Resume),
    /// With the instruction that failed, unless the stack shows it.
    Failed(Error, Option<Pc>),
}

impl Machine {
    pub fn new() -> Result<Self> {
        attention::watch_collections();
        Ok(Self {
            stack: Stack::new()?,
            trace: Trace::default(),
            traced: Value::FALSE,
            wants_collection: false,
            allowance: None,
        })
    }

    /// Calls a thunk. After an error, `trace` tells where it happened.
    pub fn run(&mut self, thunk: Value) -> Result<Value> {
        self.forget_trace();
        let outcome = self.drive(thunk);
        self.clear();
        self.allowance = None;
        outcome
    }

    fn drive(&mut self, thunk: Value) -> Result<Value> {
        let mut next = self.start(thunk, &[]);
        loop {
            let stop = match next.and_then(|resume| self.attend(resume)) {
                Ok(pc) => self.dispatch(pc),
                Err(error) => Stop::Failed(error, None),
            };
            next = match stop {
                Stop::Finished(value) => return Ok(value),
                Stop::Limit(resume) => Ok(resume),
                Stop::Failed(error, pc) => {
                    let exception = self.abandon(error, pc)?;
                    builtin::global("%handle")
                        .and_then(|handle| self.start(handle.get(), &[exception]))
                }
            };
        }
    }

    pub fn forget_trace(&mut self) {
        (self.trace, self.traced) = (Trace::default(), Value::FALSE);
    }

    /// Leaves the extent of every handler, `parameterize` and `dynamic-wind`, as after an error.
    pub fn reset_dynamic_state() -> Result<()> {
        for name in ["%handlers", "%parameters", "%winds"] {
            builtin::global(name)?.set(Value::NIL);
        }
        Ok(())
    }

    fn clear(&mut self) {
        self.stack.reset(Value::NIL);
        self.stack.slots[PROCEDURE].set(Value::ZERO);
        self.stack.scrub(0);
    }

    fn start(&mut self, procedure: Value, arguments: &[Value]) -> Result<Resume> {
        self.stack.reset(Value::NIL);
        self.stack.slots[PROCEDURE].set(procedure);
        let slots = &self.stack.slots[FIRST_ARGUMENT..];
        slots
            .iter()
            .zip(arguments)
            .for_each(|(slot, argument)| slot.set(*argument));
        self.enter(arguments.len())
    }

    /// Does whatever made the dispatch loop stop at the limit.
    fn attend(&mut self, Resume { pc, live }: Resume) -> Result<Pc> {
        if self.stack.frame > self.stack.limit() {
            self.stack.spill(live)?;
        }
        attention::STACK_LIMIT.store(
            self.stack.slots[self.stack.limit()].as_ptr() as usize,
            SeqCst,
        );
        check_interrupt()?;
        if attention::take_collected() || self.wants_collection {
            // What leftovers have kept alive through this collection, they will not through the next.
            self.stack.scrub(live);
            native_stack::wipe();
            self.allowance.take_if(|allowance| allowance.has_served());
        }
        if std::mem::take(&mut self.wants_collection) {
            besom::collect();
        }
        Ok(pc)
    }

    /// Drops the stack after an exception that cannot be continued, since no handler can return
    /// to it. Gives the object for the handler, or else the error back.
    fn abandon(&mut self, error: Error, pc: Option<Pc>) -> Result<Value> {
        let trace = Trace::new(pc.into_iter().chain(self.stack.calls()));
        // A guard raises again what it does not take. The first place is the one to report.
        let is_same = matches!(error.failure(), Failure::Raise(object) if *object == self.traced && object.is_true());
        let is_new = !is_same && trace.lines().next().is_some();
        if is_new {
            self.trace = trace;
        }
        self.stack.reset(Value::NIL);
        let handlers = builtin::global("%handlers")?;
        let is_fatal = handlers.get() == Value::NIL;
        // A handler gets what was raised, unless that is only the wrong name.
        let may_be_operator = match error.kind() {
            Some(Category::Unbound) => is_fatal || !matches!(error.failure(), Failure::Raise(_)),
            Some(Category::General | Category::Misplaced) => is_fatal,
            _ => false,
        };
        let blamed = (may_be_operator && (is_new || is_same)).then(|| self.trace.blame_operator());
        let error = blamed.flatten().unwrap_or(error);
        if is_fatal {
            return Err(error);
        }
        let exception = match error.failure() {
            Failure::Raise(object) => *object,
            Failure::Problem(problem) => problem.to_condition()?,
            Failure::OutOfMemory => {
                self.clear();
                self.allowance = None;
                let problem = Problem::out_of_memory();
                self.allowance = Allowance::grant();
                // If not even this fits, no handler could run.
                native_stack::on_clean_stack(|| problem.to_condition())?
            }
            Failure::Interrupted | Failure::Exit(_) => return Err(error),
        };
        self.traced = if exception.is::<Condition>() {
            exception
        } else {
            Value::FALSE
        };
        Ok(exception)
    }
}
