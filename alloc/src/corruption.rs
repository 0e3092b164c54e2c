//! What the heap checker reports.

use core::fmt;

/// A broken invariant of a heap, and where it was found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Corruption {
    address: usize,
    problem: &'static str,
}

impl Corruption {
    /// Records that `problem` was found at `address`.
    pub const fn new(address: usize, problem: &'static str) -> Self {
        Self { address, problem }
    }

    /// Where the damage was found. For a block, this is the address of its payload.
    pub const fn address(&self) -> usize {
        self.address
    }
}

impl fmt::Display for Corruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "heap corrupt at {:#x}: {}", self.address, self.problem)
    }
}

impl core::error::Error for Corruption {}

/// Reports `problem` at `address` unless the invariant `holds`.
pub(crate) fn ensure(holds: bool, address: usize, problem: &'static str) -> Result<(), Corruption> {
    if holds {
        Ok(())
    } else {
        Err(Corruption::new(address, problem))
    }
}
