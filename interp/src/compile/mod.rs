//! Compiles a procedure to bytecode, when it is first called.
//!
//! By then the globals that it uses are defined, so calls of primitives and record procedures can
//! become instructions. If such a global is changed later, the code is discarded and made anew.

mod call;
mod emit;
mod expression;
mod inline;
pub mod instruction;
mod listing;

pub use listing::{Listing, Site};

use crate::expand::ast::Lambda;
use crate::value::error::{Error, Result};
use crate::value::procedure::Code;
use crate::value::{Handle, note_dependent};
use emit::Generator;
use instruction::{CAPTURED, Instruction};

/// The bytecode for a procedure that was written as a lambda expression.
pub fn compile(code: Handle<Code>) -> Result<(Vec<Instruction>, Listing)> {
    let lambda = Lambda::of(&code).ok_or_else(|| Error::new("this procedure has no body"))?;
    let mut generator = Generator::new(lambda);
    generator.procedure()?;
    let Generator {
        instructions,
        sites,
        doubtful_calls,
        frame_size,
        relies_on_globals,
        ..
    } = generator;
    if frame_size.max(lambda.captures().len()) >= CAPTURED {
        let message = format!("a procedure cannot hold {CAPTURED} variables or operands at once");
        return Err(Error::new(message).at(sites.into_iter().rev().find_map(|site| site.span)));
    }
    if relies_on_globals {
        note_dependent(code)?;
    }
    let listing = Listing {
        name: lambda.name.clone(),
        frame_size,
        sites,
        doubtful_calls,
    };
    Ok((instructions, listing))
}
