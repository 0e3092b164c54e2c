//! Backtraces. Taking one is cheap; only a report looks up the places.

use std::rc::Rc;

use super::Pc;
use crate::compile::instruction::Instruction;
use crate::value::Value;
use crate::value::error::Error;
use crate::value::source::Span;

/// How many of the newest frames are looked at.
const FRAMES: usize = 1000;

#[derive(Default)]
pub struct Trace {
    /// Each instruction with the number of times that it occurs in a row.
    runs: Vec<(Pc, usize)>,
    pub is_cut_short: bool,
}

pub struct TraceLine {
    pub procedure: Option<Rc<str>>,
    pub span: Span,
    pub repeats: usize,
}

impl Trace {
    pub(super) fn new(mut places: impl Iterator<Item = Pc>) -> Self {
        let mut runs: Vec<(Pc, usize)> = Vec::new();
        for pc in places.by_ref().take(FRAMES) {
            match runs.last_mut() {
                Some((last, repeats)) if *last == pc => *repeats += 1,
                _ => runs.push((pc, 1)),
            }
        }
        Self {
            runs,
            is_cut_short: places.next().is_some(),
        }
    }

    /// If the failure came about in the operands of a variable that has no value, moves the trace
    /// to that call and gives its error. Most likely the name was meant as a keyword.
    pub(super) fn blame_operator(&mut self) -> Option<Error> {
        let doubtful = |(newer, &(pc, _)): (usize, &(Pc, usize))| {
            let (listing, index) = pc.listing()?;
            let mut calls = listing.doubtful_calls.iter();
            let call = calls.rfind(|call| {
                call.operands.contains(&index) && call.operator.get() == Value::UNBOUND
            })?;
            let distance = (call.operands.end - index) * size_of::<Instruction>();
            Some((newer, pc.offset(distance as isize), call.operator))
        };
        let (newer, call, operator) = self.runs.iter().enumerate().find_map(doubtful)?;
        self.runs.splice(..=newer, [(call, 1)]);
        Some(operator.unbound_error())
    }

    /// The places in the program's own source, newest first.
    pub fn lines(&self) -> impl Iterator<Item = TraceLine> {
        self.runs.iter().filter_map(|&(pc, repeats)| {
            let span = pc.site()?.span?;
            Some(TraceLine {
                procedure: pc.listing()?.0.name.clone(),
                span,
                repeats,
            })
        })
    }
}
