//! The `besom` command: a Scheme whose values all live in Besom's collected heap.
//!
//! Text goes through `read`, `expand` and `compile` to the `vm`. `library` holds what programs
//! find defined, and `cli` is the part that people talk to.

#![deny(unsafe_code)]

mod ast;
mod cli;
mod compile;
mod environment;
mod equal;
mod error;
mod expand;
mod heap_limit;
mod library;
mod native_stack;
mod number;
mod port;
mod primitives;
mod print;
mod procedure;
mod program;
mod read;
mod record;
mod source;
mod symbol;
mod units;
mod value;
mod vm;
mod why_alive;

fn main() -> std::process::ExitCode {
    cli::main().into()
}
