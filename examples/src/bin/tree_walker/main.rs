//! A tree-walking interpreter for a small language with closures, lists and classes.
//!
//! It runs the file that it is given, or else `tour.txt`, which shows the whole language.
//!
//! Nothing here traces, roots or counts references. A `Value` is `Copy`; scopes, closures and instances
//! point to each other in cycles; and the syntax tree is collected too, so a closure holds its code
//! without a lifetime. Three habits are worth copying, and `docs/stale-words.md` says why:
//!
//! - Objects use the containers of `besom::collections`, so none has a destructor, and what is removed
//!   from one is forgotten.
//! - Each variant of `Value` fills its word, and no other enum in an object has fields.
//! - The evaluator does not recurse, so it can collect at a point where no frame holds a value.

mod eval;
mod lexer;
mod natives;
mod parser;
mod syntax;
mod value;

use std::process::ExitCode;
use std::{env, fs};

use crate::eval::Machine;

/// A fault in the program that is being run.
struct Error {
    line: u32,
    message: String,
}

type Result<T> = std::result::Result<T, Error>;

fn fail<T>(line: u32, message: impl Into<String>) -> Result<T> {
    let message = message.into();
    Err(Error { line, message })
}

impl Error {
    fn explain(self) -> String {
        format!("line {}: {}", self.line, self.message)
    }
}

#[inline(never)]
fn load() -> std::result::Result<Box<Machine>, String> {
    let source = match env::args_os().nth(1) {
        Some(path) => fs::read_to_string(&path)
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?,
        None => include_str!("tour.txt").into(),
    };
    let program = lexer::tokens(source.into()).and_then(parser::parse);
    Ok(Box::new(Machine::new(program.map_err(Error::explain)?)))
}

#[inline(never)]
fn live_bytes() -> usize {
    besom::stats().live_bytes
}

/// This frame lasts as long as the script, so it should have no stale words. It is made before anything is
/// allocated, the machine is boxed, and what it calls is not inlined.
fn run() -> std::result::Result<(), String> {
    let (mut machine, mut known_alive) = (load()?, 0);
    while machine.take_steps().map_err(Error::explain)? {
        // No frame holds a value here, so this frees whatever stale words have kept. It comes only when the live
        // size has doubled, so it adds little time.
        if live_bytes() > 2 * known_alive {
            besom::collect();
            known_alive = live_bytes();
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{message}");
            ExitCode::FAILURE
        }
    }
}
