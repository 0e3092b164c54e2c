//! Working memory straight from the kernel. It can be had while the world is stopped, no root scan
//! looks at it, and it does not change the heap that is being described.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};
use std::{io, slice};

use memmap2::{MmapMut, MmapOptions, RemapOptions};

use crate::heap::{Cell, GRAIN};
use crate::os::memory::PAGE;

fn map(bytes: usize) -> io::Result<MmapMut> {
    MmapOptions::new()
        .len(bytes.max(PAGE))
        .no_reserve_swap()
        .map_anon()
}

/// A growable array.
pub struct List<T> {
    memory: MmapMut,
    len: usize,
    items: PhantomData<T>,
}

impl<T: Copy> List<T> {
    pub fn new() -> io::Result<Self> {
        const { assert!(size_of::<T>() <= PAGE) };
        Ok(Self {
            memory: map(PAGE)?,
            len: 0,
            items: PhantomData,
        })
    }

    /// Adds `item`, and returns its index.
    pub fn push(&mut self, item: T) -> io::Result<usize> {
        let bytes = self.memory.len();
        if (self.len + 1) * size_of::<T>() > bytes {
            let anywhere = RemapOptions::new().may_move(true);
            // SAFETY: the mapping is anonymous, so there is no file to run past the end of.
            unsafe { self.memory.remap(2 * bytes, anywhere) }?;
        }
        let items = self.memory.as_mut_ptr().cast::<T>();
        // SAFETY: there is room, and a page is aligned for anything that fits in it.
        unsafe { items.add(self.len).write(item) };
        self.len += 1;
        Ok(self.len - 1)
    }

    pub fn pop(&mut self) -> Option<T> {
        let last = *self.last()?;
        self.len -= 1;
        Some(last)
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: `push` has written that many.
        unsafe { slice::from_raw_parts(self.memory.as_ptr().cast(), self.len) }
    }
}

impl<T> DerefMut for List<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: `push` has written that many.
        unsafe { slice::from_raw_parts_mut(self.memory.as_mut_ptr().cast(), self.len) }
    }
}

/// A set of cells.
pub struct CellSet {
    bits: MmapMut,
    heap_start: usize,
}

impl CellSet {
    /// An empty one, for the cells in `heap`.
    pub fn new(heap: Range<usize>) -> io::Result<Self> {
        Ok(Self {
            bits: map((heap.len() / GRAIN).div_ceil(8))?,
            heap_start: heap.start,
        })
    }

    fn place(&self, cell: Cell) -> (usize, u8) {
        let grain = (cell.span().start - self.heap_start) / GRAIN;
        (grain / 8, 1 << (grain % 8))
    }

    pub fn contains(&self, cell: Cell) -> bool {
        let (byte, bit) = self.place(cell);
        self.bits[byte] & bit != 0
    }

    /// Adds `cell`, and returns whether it is new.
    pub fn insert(&mut self, cell: Cell) -> bool {
        let (is_new, (byte, bit)) = (!self.contains(cell), self.place(cell));
        self.bits[byte] |= bit;
        is_new
    }
}
