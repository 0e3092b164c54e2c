//! What the checks report.

use core::fmt::{self, Debug, Display};

/// A kind of memory error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Problem {
    /// An allocation was freed or resized after it had been freed.
    DoubleFree,
    /// What was freed or resized is not the start of an allocation.
    BadPointer,
    /// A byte just before an allocation was written.
    Underflow,
    /// A byte just after an allocation was written.
    Overflow,
    /// An allocation was written after it had been freed.
    WriteAfterFree,
    /// The header in front of an allocation's guard was written.
    DamagedHeader,
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DoubleFree => "double free",
            Self::BadPointer => "free of a bad pointer",
            Self::Underflow => "write before the start of a block",
            Self::Overflow => "write past the end of a block",
            Self::WriteAfterFree => "write after free",
            Self::DamagedHeader => "damaged header",
        })
    }
}

/// What is known of a checked allocation. A `Site` says where in the program something happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allocation<Site> {
    /// The address that the program was given.
    pub address: usize,
    /// The bytes that it asked for.
    pub size: usize,
    /// Where it was allocated.
    pub allocated_at: Site,
    /// Where it was freed, if it has been.
    pub freed_at: Option<Site>,
}

impl<Site: Display> Display for Allocation<Site> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block of {} bytes at {:#x}", self.size, self.address)?;
        write!(f, "\n  allocated at {}", self.allocated_at)?;
        self.freed_at
            .iter()
            .try_for_each(|site| write!(f, "\n  freed at {site}"))
    }
}

/// A memory error, and the allocation that it concerns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryError<Site> {
    /// What went wrong.
    pub problem: Problem,
    /// The pointer that was freed, or a byte that was written.
    pub address: usize,
    /// The allocation at or around the address, if there is one.
    pub allocation: Option<Allocation<Site>>,
}

impl<Site: Display> Display for MemoryError<Site> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {:#x} is ", self.problem, self.address)?;
        let Some(allocation) = &self.allocation else {
            return f.write_str("in no block: it was never allocated, or was freed long ago");
        };
        match self.address.wrapping_sub(allocation.address).cast_signed() {
            0 => write!(f, "the start of the {allocation}"),
            offset => write!(f, "at offset {offset} of the {allocation}"),
        }
    }
}

impl<Site: Debug + Display> core::error::Error for MemoryError<Site> {}
