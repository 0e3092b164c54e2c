//! The way back from instructions to the source.

use std::ops::Range;
use std::rc::Rc;

use crate::value::source::Span;
use crate::value::{Global, Handle, object};

/// What is known about a procedure's code besides its instructions.
pub struct Listing {
    pub name: Option<Rc<str>>,
    pub frame_size: usize,
    /// In order of index.
    pub sites: Vec<Site>,
    /// Each comes after those in its operands.
    pub doubtful_calls: Vec<DoubtfulCall>,
}

object!(Listing: Listing);

/// An instruction that can fail or that calls.
#[derive(Clone)]
pub struct Site {
    pub index: usize,
    pub span: Option<Span>,
    /// The procedure whose work the instruction does.
    pub inlined: Option<Rc<str>>,
}

/// A call of a variable that had no value when the call was compiled.
pub struct DoubtfulCall {
    pub operator: Handle<Global>,
    /// The instructions that compute the operands. The call comes next.
    pub operands: Range<usize>,
}
