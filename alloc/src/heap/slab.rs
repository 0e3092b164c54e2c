//! Slabs: aligned blocks cut into cells of one size, which need no header each.
//!
//! ```text
//!           2 KiB-aligned
//! | header | cell | cell | ... | record | header of the next block
//! ```

use core::ptr::NonNull;

use super::stack::Stack;
use crate::block::TAG;

/// The size of a slab's block, and its payload's alignment. It is small so that a few survivors
/// pin little memory, and so that a class that is hardly used wastes little.
pub const SLAB: usize = 2048;
pub const PAYLOAD: usize = SLAB - TAG;
const CELL_BYTES: usize = PAYLOAD - size_of::<Record>();

struct Record {
    next: Option<Slab>,
    previous: Option<Slab>,
    /// The offset of the top of the stack of free cells, if there are any.
    free_offset: u16,
    free_count: u16,
    cell_count: u16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slab(NonNull<u8>);

impl Slab {
    /// Cuts `payload` into cells, and returns them all, lowest first.
    ///
    /// # Safety
    ///
    /// `payload` must be an unused allocation of a slab's size and alignment.
    #[inline]
    pub unsafe fn create(payload: NonNull<u8>, cell_size: usize) -> (Stack, usize) {
        let count = cells_in_slab(cell_size);
        let cell_count = count as u16;
        let record = Record {
            next: None,
            previous: None,
            free_offset: 0,
            free_count: 0,
            cell_count,
        };
        let mut cells = Stack::EMPTY;
        // SAFETY: the record and the cells are disjoint, aligned parts of the payload.
        unsafe {
            Self(payload).record().write(record);
            (0..count)
                .rev()
                .for_each(|index| cells.push(payload.add(index * cell_size)));
        }
        (cells, count)
    }

    /// # Safety
    ///
    /// `cell` must point into a slab.
    #[inline]
    pub unsafe fn containing(cell: NonNull<u8>) -> Self {
        // SAFETY: slabs are aligned to their size.
        Self(unsafe { cell.sub(cell.addr().get() % SLAB) })
    }

    #[inline]
    pub fn payload(self) -> NonNull<u8> {
        self.0
    }

    #[inline]
    fn record(self) -> NonNull<Record> {
        // SAFETY: the record is the end of the payload.
        unsafe { self.0.add(CELL_BYTES) }.cast()
    }

    #[inline]
    fn with_record<T>(self, access: impl FnOnce(&mut Record) -> T) -> T {
        // SAFETY: `create` wrote the record, and no caller nests these borrows.
        access(unsafe { self.record().as_mut() })
    }

    #[inline]
    pub fn free_count(self) -> usize {
        self.with_record(|record| record.free_count.into())
    }

    #[inline]
    pub fn cell_count(self) -> usize {
        self.with_record(|record| record.cell_count.into())
    }

    #[inline]
    pub fn free_cells(self) -> Stack {
        let offset = self.with_record(|record| usize::from(record.free_offset) % SLAB);
        // SAFETY: while there are free cells, `put` keeps the offset at the top one.
        unsafe { Stack::with_top((self.free_count() > 0).then_some(self.0.add(offset))) }
    }

    /// Takes all the free cells, and says how many they are.
    #[inline]
    pub fn take(self) -> (Stack, usize) {
        let taken = (self.free_cells(), self.free_count());
        self.with_record(|record| record.free_count = 0);
        taken
    }

    /// # Safety
    ///
    /// `cell` must be a cell of this slab that was taken and is no longer used.
    #[inline]
    pub unsafe fn put(self, cell: NonNull<u8>) {
        // SAFETY: the cell is unused.
        unsafe { self.free_cells().push(cell) };
        self.with_record(|record| {
            record.free_offset = (cell.addr().get() % SLAB) as u16;
            record.free_count += 1;
        });
    }

    pub fn next(self) -> Option<Self> {
        self.with_record(|record| record.next)
    }

    pub fn previous(self) -> Option<Self> {
        self.with_record(|record| record.previous)
    }
}

#[inline]
pub fn cells_in_slab(cell_size: usize) -> usize {
    CELL_BYTES / cell_size
}

/// The slabs of one class that have free cells.
#[derive(Clone, Copy)]
pub struct SlabList(Option<Slab>);

impl SlabList {
    pub const EMPTY: Self = Self(None);

    #[inline]
    pub fn first(self) -> Option<Slab> {
        self.0
    }

    #[inline]
    pub fn push(&mut self, slab: Slab) {
        slab.with_record(|record| (record.previous, record.next) = (None, self.0));
        if let Some(next) = self.0.replace(slab) {
            next.with_record(|record| record.previous = Some(slab));
        }
    }

    #[inline]
    pub fn remove(&mut self, slab: Slab) {
        let (previous, next) = (slab.previous(), slab.next());
        match previous {
            Some(previous) => previous.with_record(|record| record.next = next),
            None => self.0 = next,
        }
        if let Some(next) = next {
            next.with_record(|record| record.previous = previous);
        }
    }
}
