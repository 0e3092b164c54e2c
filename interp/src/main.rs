//! The `besom` command: a Scheme whose values all live in Besom's collected heap.
//!
//! The modules are listed from the bottom up. Each uses only those before it.

#![deny(unsafe_code)]

// The few calls to the system that need unsafe code.
mod os;

// Values.
mod value;

mod number;

mod equal;

// Text, in and out.
mod port;

mod read;

mod print;

// From data to the core language, to bytecode, to results.
mod expand;

mod compile;

mod vm;

// What programs find defined.
mod library;

// The part that people talk to.
mod cli;

fn main() -> std::process::ExitCode {
    cli::main().into()
}
