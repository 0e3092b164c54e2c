//! One checked allocation: its guards, and the record of it that is kept elsewhere.
//!
//! ```text
//! | header, 16 bytes | guard, 16 or more | payload | guard, 16 |
//! ```
//!
//! The header is a pattern too. It stands where the heap's own header would otherwise be hit, so
//! that a stray write there is reported and the heap survives it.

use core::alloc::Layout;
use core::cell::Cell;
use core::ops::Range;
use core::ptr::NonNull;

use intrusive_collections::RBTreeLink;

use super::{Allocation, MemoryError, Problem};

/// Fills a new allocation, so that a read of uninitialised memory shows.
pub const FRESH_BYTE: u8 = 0xCD;
/// Fills a freed allocation, so that a read after free shows.
pub const FREED_BYTE: u8 = 0xDD;
const GUARD_BYTE: u8 = 0xFD;
const HEADER_BYTE: u8 = 0xAB;

const HEADER: usize = 16;
const GUARD: usize = 16;

pub struct Record<Site> {
    pub link: RBTreeLink,
    /// The next younger record in quarantine.
    pub younger: Cell<Option<NonNull<Self>>>,
    /// The underlying allocation.
    pub base: NonNull<u8>,
    pub outer: Layout,
    pub size: usize,
    allocated_at: Site,
    freed_at: Cell<Option<Site>>,
}

/// The layout of the underlying allocation for a payload with `layout`.
pub fn outer_layout(layout: Layout) -> Option<Layout> {
    let front = layout.align().max(HEADER + GUARD);
    let size = layout.size().checked_add(front)?.checked_add(GUARD)?;
    Layout::from_size_align(size, layout.align().max(16)).ok()
}

impl<Site: Copy> Record<Site> {
    /// Paints the header, the guards and the payload.
    ///
    /// # Safety
    ///
    /// `base` must be an allocation with `outer`, the [`outer_layout`] for `size` bytes, and must
    /// outlive the record.
    pub unsafe fn new(base: NonNull<u8>, outer: Layout, size: usize, allocated_at: Site) -> Self {
        let (link, younger, freed_at) = (RBTreeLink::new(), Cell::new(None), Cell::new(None));
        let record = Self {
            link,
            younger,
            base,
            outer,
            size,
            allocated_at,
            freed_at,
        };
        record.paint(0..outer.size(), GUARD_BYTE);
        record.paint(0..HEADER, HEADER_BYTE);
        record.paint(record.payload_range(), FRESH_BYTE);
        record
    }

    fn payload_range(&self) -> Range<usize> {
        let end = self.outer.size() - GUARD;
        end - self.size..end
    }

    pub fn payload(&self) -> NonNull<u8> {
        // SAFETY: the payload is within the underlying allocation.
        unsafe { self.base.add(self.payload_range().start) }
    }

    pub fn is_freed(&self) -> bool {
        self.freed_at.get().is_some()
    }

    pub fn mark_freed(&self, site: Site) {
        self.freed_at.set(Some(site));
        self.paint(self.payload_range(), FREED_BYTE);
    }

    pub fn describe(&self) -> Allocation<Site> {
        Allocation {
            address: self.payload().addr().get(),
            size: self.size,
            allocated_at: self.allocated_at,
            freed_at: self.freed_at.get(),
        }
    }

    pub fn error(&self, problem: Problem, address: usize) -> MemoryError<Site> {
        MemoryError {
            problem,
            address,
            allocation: Some(self.describe()),
        }
    }

    /// Checks every byte that the program should not have written.
    pub fn check(&self) -> Result<(), MemoryError<Site>> {
        let Range { start, end } = self.payload_range();
        if self.is_freed() {
            self.expect(start..end, FREED_BYTE, Problem::WriteAfterFree)?;
        }
        self.expect(end..self.outer.size(), GUARD_BYTE, Problem::Overflow)?;
        self.expect(0..HEADER, HEADER_BYTE, Problem::DamagedHeader)?;
        self.expect(HEADER..start, GUARD_BYTE, Problem::Underflow)
    }

    fn paint(&self, range: Range<usize>, byte: u8) {
        // SAFETY: callers pass parts of the underlying allocation that the program may not use.
        unsafe { self.base.add(range.start).write_bytes(byte, range.len()) }
    }

    fn expect(
        &self,
        range: Range<usize>,
        byte: u8,
        problem: Problem,
    ) -> Result<(), MemoryError<Site>> {
        // SAFETY: callers pass painted parts of the underlying allocation.
        let bytes = unsafe {
            core::slice::from_raw_parts(self.base.add(range.start).as_ptr(), range.len())
        };
        match bytes.iter().position(|&found| found != byte) {
            Some(offset) => Err(self.error(problem, bytes.as_ptr().addr() + offset)),
            None => Ok(()),
        }
    }
}
