//! Looks through a program's text for a definition that has not been reached yet.
//!
//! A program runs form by form, so only this can tell whether `(cut deck 3)` is a use of the
//! built-in macro or a call of a procedure from further down.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::program::Program;
use crate::read::Spans;
use crate::value::Value;
use crate::value::source::Source;

/// Whether the sources, or the files that they load or include by name, define a variable `name`.
/// What cannot be read is passed over: running it will say why.
pub fn finds_definition(mut sources: Vec<Rc<Source>>, name: &str) -> bool {
    let mut seen = FxHashSet::default();
    while let Some(source) = sources.pop() {
        let program = Program::new(source.clone(), false);
        // Datum labels can make a form contain itself.
        let (mut pending, mut opened) = (Vec::new(), FxHashSet::default());
        let next = || Some(program.read(&mut Spans::default()).ok()??.datum);
        while let Some(form) = pending.pop().or_else(next) {
            let Some((head, operands)) = form.split() else {
                continue;
            };
            let keyword = head.symbol_name().unwrap_or_default();
            match &*keyword {
                "load" | "include" | "include-ci" => {
                    let folder = (&*keyword != "load").then_some(&*source.folder);
                    let names = operands.cars().filter_map(|name| name.text().ok());
                    let paths = names.map(|name| folder.unwrap_or("".as_ref()).join(name));
                    let files = paths.filter(|path| {
                        path.is_file() && path.canonicalize().is_ok_and(|file| seen.insert(file))
                    });
                    sources.extend(
                        files
                            .filter_map(|path| Source::open(&path).ok())
                            .map(Rc::new),
                    );
                }
                _ if defines(&keyword, operands, name) => return true,
                "begin" if opened.insert(form) => pending.extend(operands.cars()),
                "cond-expand" if opened.insert(form) => {
                    pending.extend(operands.cars().flat_map(|clause| clause.cars().skip(1)))
                }
                _ => {}
            }
        }
    }
    false
}

fn defines(keyword: &str, operands: Value, name: &str) -> bool {
    let is_name = |datum: Value| datum.is_symbol_named(name);
    let starts_with_name = |datum: Value| is_name(datum.split().map_or(datum, |(head, _)| head));
    let mut parts = operands.cars();
    match keyword {
        "define-syntax" | "define-library" => false,
        "define-values" => parts.next().is_some_and(|names| names.cars().any(is_name)),
        "define-record-type" => {
            parts.by_ref().take(3).any(starts_with_name)
                || parts.any(|field| field.cars().skip(1).any(is_name))
        }
        // A program's own defining macros tend to be named alike.
        _ => keyword.starts_with("def") && parts.next().is_some_and(starts_with_name),
    }
}
