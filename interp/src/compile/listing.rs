//! The way back from instructions to the source.

use std::rc::Rc;

use crate::value::object;
use crate::value::source::Span;

/// What is known about a procedure's code besides its instructions.
pub struct Listing {
    pub name: Option<Rc<str>>,
    pub frame_size: usize,
    /// In order of index.
    pub sites: Vec<Site>,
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
