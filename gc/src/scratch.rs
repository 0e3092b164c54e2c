//! Working memory straight from the kernel. It can be had while the world is stopped, no root scan
//! looks at it, and it does not change the heap that is being described.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};
use std::{io, slice};

use memmap2::MmapMut;

use crate::heap::{Cell, GRAIN};
use crate::platform::extra;
use crate::platform::memory::{PAGE, Zeroed, map};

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

    /// `len` zeros, which take no memory until they are written.
    pub fn zeroed(len: usize) -> io::Result<Self>
    where
        T: Zeroed,
    {
        Ok(Self {
            memory: map(len * size_of::<T>())?,
            len,
            items: PhantomData,
        })
    }

    /// Makes room for `len` items. What is added is zero, and takes no memory until it is written.
    #[inline]
    fn make_room(&mut self, len: usize) -> io::Result<()> {
        let bytes = len * size_of::<T>();
        if bytes > self.memory.len() {
            extra().grow(&mut self.memory, bytes.next_power_of_two())?;
        }
        Ok(())
    }

    /// Adds `item`, and returns its index.
    #[inline]
    pub fn push(&mut self, item: T) -> io::Result<usize> {
        self.make_room(self.len + 1)?;
        let items = self.memory.as_mut_ptr().cast::<T>();
        // SAFETY: there is room, and a page is aligned for anything that fits in it.
        unsafe { items.add(self.len).write(item) };
        self.len += 1;
        Ok(self.len - 1)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let last = *self.last()?;
        self.len -= 1;
        Some(last)
    }

    /// Keeps the items for which `keep` holds, in order.
    pub fn retain_mut(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        let mut kept = 0;
        for index in 0..self.len {
            if keep(&mut self[index]) {
                self[kept] = self[index];
                kept += 1;
            }
        }
        self.len = kept;
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: that many have been written, or are zeros of a type that is `Zeroed`.
        unsafe { slice::from_raw_parts(self.memory.as_ptr().cast(), self.len) }
    }
}

impl<T> DerefMut for List<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above.
        unsafe { slice::from_raw_parts_mut(self.memory.as_mut_ptr().cast(), self.len) }
    }
}

/// A value for each cell, which begins as zeros. Only the pages that are set take memory.
pub struct SparseMap<T> {
    values: List<T>,
    heap_start: usize,
}

impl<T: Copy + Default + Zeroed> SparseMap<T> {
    pub fn new(heap_start: usize) -> io::Result<Self> {
        Ok(Self {
            values: List::new()?,
            heap_start,
        })
    }

    /// A block has a place for each grain. Its cells use the first of them, so that they share pages.
    fn place(&self, cell: Cell) -> usize {
        (cell.block.start - self.heap_start) / GRAIN + cell.index
    }

    pub fn get(&self, cell: Cell) -> T {
        let value = self.values.get(self.place(cell));
        value.copied().unwrap_or_default()
    }

    pub fn set(&mut self, cell: Cell, value: T) -> io::Result<()> {
        let place = self.place(cell);
        self.values.make_room(place + 1)?;
        // The items that this adds are zeros, which are valid.
        self.values.len = self.values.len.max(place + 1);
        self.values[place] = value;
        Ok(())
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

    pub fn copy(&self) -> io::Result<Self> {
        let mut bits = map(self.bits.len())?;
        bits.copy_from_slice(&self.bits);
        Ok(Self { bits, ..*self })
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
