//! Keeps the expansion of a form within bounds of depth, time and memory.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::Expander;
use crate::value::error::{Error, Result};
use crate::value::memory::room_for;

/// How deep code may nest. The expander and the compiler recurse over it.
const MAX_NESTING: usize = 1000;
/// How much work one top-level form may take, in pairs that are made or visited.
const MAX_EXPANSION: usize = 4_000_000;
/// The native stack that code nested to the limit may take.
pub const STACK_BYTES: usize = 8 << 20;
/// About how much memory a step takes, for a form and the code that is made of it.
pub(super) const BYTES_PER_STEP: usize = 64;

static AFFORDABLE_NESTING: AtomicUsize = AtomicUsize::new(MAX_NESTING);

/// For when there is less stack than [`STACK_BYTES`], and no more can be had.
pub fn make_do_with_stack(bytes: usize) {
    AFFORDABLE_NESTING.store(MAX_NESTING * bytes / STACK_BYTES, Relaxed);
}

fn too_deep(limit: usize) -> Error {
    Error::new(format!("this code is nested more than {limit} deep"))
}

impl Expander {
    /// Runs `work` one level further in.
    pub(super) fn nested<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.descend()?;
        let result = work(self);
        self.depth -= 1;
        result
    }

    pub(super) fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        match AFFORDABLE_NESTING.load(Relaxed) {
            limit if self.depth <= limit => room_for(2 * BYTES_PER_STEP),
            MAX_NESTING => Err(too_deep(MAX_NESTING)),
            limit => Err(too_deep(limit).help("the stack has room for no more: raise ulimit -s")),
        }
    }

    pub(super) fn spend(&mut self, amount: usize) -> Result<()> {
        self.expansion += amount;
        if self.expansion > MAX_EXPANSION {
            let message = format!("the expansion has not ended after {MAX_EXPANSION} steps");
            return Err(Error::new(message).help("does a macro expand into itself?"));
        }
        room_for(amount * BYTES_PER_STEP)
    }
}
