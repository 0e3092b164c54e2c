//! Compiles a procedure to bytecode, when it is first called.
//!
//! By then the globals that it uses are defined, so calls of primitives and record procedures can
//! become instructions. If such a global is changed later, the code is discarded and made anew.

mod call;
mod emit;
mod expression;
mod inline;

use std::cell::RefCell;

use crate::error::{Error, Result};
use crate::procedure::{Body, Code};
use crate::value::{Value, WeakValue};
use crate::vm::instruction::CAPTURED;
use crate::vm::{Listing, Pc, SMALL_FRAME};
use emit::Generator;

thread_local! {
    /// The code that relies on the value of some global.
    static DEPENDENTS: RefCell<Vec<WeakValue>> = RefCell::default();
}

/// Gives a procedure that was written as a lambda expression its entry.
#[cold]
pub fn compile(procedure: Value) -> Result<Pc> {
    let code = procedure
        .code_handle()
        .ok_or_else(|| Error::expected("a procedure", procedure))?;
    let Body::Lambda(lambda) = &code.body else {
        return Err(Error::expected("a procedure with a body", procedure));
    };
    let mut generator = Generator::new(lambda);
    generator.procedure()?;
    let Generator {
        instructions,
        sites,
        frame_size,
        relies_on_globals,
        ..
    } = generator;
    if frame_size.max(lambda.captures().len()) >= CAPTURED {
        let message = format!("a procedure cannot hold {CAPTURED} variables or operands at once");
        return Err(Error::new(message).at(sites.into_iter().rev().find_map(|site| site.span)));
    }
    if relies_on_globals {
        remember_dependent(WeakValue::new(code.into())?);
    }
    let entry = Pc::install(
        &instructions,
        Listing {
            name: lambda.name.clone(),
            frame_size,
            sites,
        },
    )?;
    code.entry.set(Some(entry));
    code.frame_size.set(frame_size);
    if !lambda.has_rest && frame_size <= SMALL_FRAME {
        code.direct_arguments.set(lambda.parameters.len());
    }
    Ok(entry)
}

fn remember_dependent(code: WeakValue) {
    DEPENDENTS.with_borrow_mut(|dependents| {
        if dependents.len() == dependents.capacity() {
            dependents.retain(|code| code.get().is_some());
            dependents.reserve(dependents.len());
        }
        dependents.push(code);
    });
}

/// Calls that are under way go on in the old code.
pub fn discard_inlined_code() {
    for code in DEPENDENTS
        .take()
        .iter()
        .filter_map(|code| code.get()?.downcast::<Code>())
    {
        code.direct_arguments.set(Code::INDIRECT);
        code.entry.set(None);
    }
}
