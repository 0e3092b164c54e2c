//! The read-eval-print loop.

use rustyline::error::ReadlineError;

use super::editor::Editor;
use super::{report, show};
use crate::expand::environment::Environment;
use crate::expand::libraries;
use crate::expand::program::Program;
use crate::port::{self, Output, check_interrupt};
use crate::value::error::{Error, Failure, Result};
use crate::value::memory::past_heap_limit;
use crate::value::source::Source;
use crate::vm::{Machine, catch_interrupts, prepare};

pub fn run(machine: &mut Machine) -> Result<()> {
    let terminal_error =
        |error: ReadlineError| Error::new(format!("cannot use the terminal: {error}"));
    catch_interrupts().map_err(|error| Error::io("catch Ctrl-C", &error))?;
    let mut editor = Editor::new().map_err(terminal_error)?;
    let banner = concat!(
        "Besom Scheme ",
        env!("CARGO_PKG_VERSION"),
        ". Tab completes, Ctrl-C interrupts, Ctrl-D leaves.\n"
    );
    Output::Stdout.write(banner.as_bytes())?;
    for number in 1u64.. {
        port::start_stdout_line()?;
        let text = match editor.read() {
            Ok(text) => text,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => break,
            Err(error) => return Err(terminal_error(error)),
        };
        // An interrupt that came after the last evaluation is not meant for this one.
        let _ = check_interrupt();
        if let Err(error) = evaluate(Source::new(&format!("<input {number}>"), text), machine) {
            match error.failure() {
                Failure::Exit(_) => return Err(error),
                // The terminal has echoed ^C.
                Failure::Interrupted => Output::Stdout.write(b"\n")?,
                _ => {}
            }
            report::print(&error, &machine.trace);
            machine.forget_trace();
            libraries::forget_unfinished();
            Machine::reset_dynamic_state()?;
        }
    }
    Ok(())
}

fn evaluate(source: Source, machine: &mut Machine) -> Result<()> {
    let program = Program::new(source, false);
    // Even with the heap full, it must be possible to say `(set! data #f)`.
    let next = || -> Result<_> {
        let Some(thunk) = program.next_thunk(Environment::interaction()?)? else {
            return Ok(None);
        };
        prepare(thunk).map(|_| Some(thunk))
    };
    while let Some(thunk) = past_heap_limit(next)? {
        let value = machine.run(thunk)?;
        machine.forget_trace();
        show(value)?;
    }
    port::check_collected_ports()
}
