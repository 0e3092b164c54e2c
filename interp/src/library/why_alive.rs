//! Says what keeps a value alive: in the program's own terms if a global variable leads to it, and
//! otherwise in the collector's.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::fmt;

use rustc_hash::FxHashMap;

use crate::expand::ast::Lambda;
use crate::expand::environment::Environment;
use crate::expand::libraries;
use crate::print::{Style, brief};
use crate::value::error::{Condition, Result};
use crate::value::memory::{Grow, Push};
use crate::value::record::{RecordType, type_name};
use crate::value::{Global, Handle, Value, WeakValue};

/// Of a longer path, this many lines are shown at each end.
const SHOWN_AT_EACH_END: usize = 8;

/// How one object holds another. The values are names.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    Variable(Value),
    Car,
    Cdr,
    Item(usize),
    Field { record_type: Value, field: Value },
    Content { wrapper_type: Value },
    Captured(Value),
    Clause,
    Irritants,
}

impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = |name: &Value| brief(*name, Style::Write);
        match self {
            Self::Variable(variable) => write!(out, "the variable {}", name(variable)),
            Self::Car => write!(out, "the car"),
            Self::Cdr => write!(out, "the cdr"),
            Self::Item(index) => write!(out, "item {index} of a vector"),
            Self::Field { record_type, field } => {
                write!(
                    out,
                    "the field {} of a record of type {}",
                    name(field),
                    type_name(*record_type)
                )
            }
            Self::Content { wrapper_type } => {
                write!(out, "the inside of a {}", type_name(*wrapper_type))
            }
            Self::Captured(Value::FALSE) => write!(out, "a value that a procedure has captured"),
            Self::Captured(variable) => write!(
                out,
                "the variable {}, captured by a procedure",
                name(variable)
            ),
            Self::Clause => write!(out, "a clause of a case-lambda"),
            Self::Irritants => write!(out, "the irritants of an error object"),
        }
    }
}

/// Gives nothing for a value that takes no memory. A weak box stands for its content: that is the
/// way to ask about an object without holding it.
pub fn explain(subject: Value) -> Result<Option<String>> {
    let target = subject
        .downcast::<WeakValue>()
        .map_or(subject, |weak| weak.get().unwrap_or(Value::FALSE));
    let Some(address) = target.address() else {
        return Ok(None);
    };
    let mut globals = Environment::interaction()?.globals();
    globals.extend(
        libraries::known()
            .iter()
            .flat_map(|library| library.environment.globals()),
    );
    Ok(match shortest_path(target, globals)? {
        Some(path) => Some(describe(&path)),
        None => besom::why_alive(address).map(|chain| chain.to_string()),
    })
}

fn shortest_path(target: Value, globals: Vec<Handle<Global>>) -> Result<Option<Vec<Step>>> {
    let mut queue: VecDeque<_> = globals
        .into_iter()
        .map(|global| (None, Step::Variable(global.name), global.get()))
        .collect();
    let mut came_from = FxHashMap::default();
    while !came_from.contains_key(&target) {
        let Some((holder, step, value)) = queue.pop_front() else {
            return Ok(None);
        };
        came_from.make_room(1)?;
        if let Entry::Vacant(unseen) = came_from.entry(value) {
            unseen.insert((holder, step));
            queue.make_room(value.as_vector().map_or(2, <[_]>::len))?;
            visit_parts(value, &mut |step, part| {
                queue.extend(part.address().map(|_| (Some(value), step, part)))
            });
        }
    }
    let links = std::iter::successors(came_from.get(&target), |(holder, _)| {
        came_from.get(holder.as_ref()?)
    });
    let mut path = Vec::new();
    links
        .into_iter()
        .try_for_each(|(_, step)| path.try_push(*step))?;
    path.reverse();
    Ok(Some(path))
}

fn visit_parts(value: Value, visit: &mut dyn FnMut(Step, Value)) {
    if let Some((car, cdr)) = value.split() {
        visit(Step::Car, car);
        visit(Step::Cdr, cdr);
    } else if let Some(items) = value.as_vector() {
        items
            .iter()
            .enumerate()
            .for_each(|(index, item)| visit(Step::Item(index), item.get()));
    } else if let Some(record) = value.as_record() {
        let record_type = record.record_type();
        for (index, slot) in record.fields().iter().enumerate() {
            let step = match record_type.downcast::<RecordType>() {
                Some(defined) => Step::Field {
                    record_type,
                    field: defined.fields[index],
                },
                None => Step::Content {
                    wrapper_type: record_type,
                },
            };
            visit(step, slot.get());
        }
    } else if let Some(code) = value.as_code() {
        for (index, slot) in value.captures().iter().enumerate() {
            let Some(lambda) = Lambda::of(code) else {
                visit(Step::Clause, slot.get());
                continue;
            };
            let variable = &lambda.captures()[index];
            let unboxed = slot.get().split().filter(|_| variable.is_boxed());
            visit(
                Step::Captured(variable.name),
                unboxed.map_or(slot.get(), |(content, _)| content),
            );
        }
    } else if let Some(condition) = value.downcast::<Condition>() {
        visit(Step::Irritants, condition.irritants);
    }
}

fn describe(path: &[Step]) -> String {
    let line = |run: &[Step]| match run.len() {
        1 => run[0].to_string(),
        times => format!("{}, {times} times", run[0]),
    };
    let runs = || path.chunk_by(Step::eq);
    let lines: Vec<_> = match runs().count().saturating_sub(2 * SHOWN_AT_EACH_END) {
        omitted @ 2.. => {
            let first = runs().take(SHOWN_AT_EACH_END).map(line);
            let last = runs().skip(SHOWN_AT_EACH_END + omitted).map(line);
            first
                .chain([format!("... {omitted} more ...")])
                .chain(last)
                .collect()
        }
        _ => runs().map(line).collect(),
    };
    lines.join("\n  -> ")
}
