//! Which addresses are in slabs: how `free` tells a cell from a block.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::HeapBlocks;
use super::slab::SLAB;
use crate::Source;

/// A byte for each slab-sized frame between the lowest slab and the highest: the size of its cells,
/// or zero. The table is itself a block of the heap.
pub struct SlabMap {
    table: NonNull<[u8]>,
    first_frame: usize,
}

impl SlabMap {
    pub const EMPTY: Self = Self {
        table: NonNull::slice_from_raw_parts(NonNull::dangling(), 0),
        first_frame: 0,
    };

    #[inline]
    fn entries(&self) -> &[u8] {
        // SAFETY: the table is empty, or an initialised block that only the map uses.
        unsafe { self.table.as_ref() }
    }

    #[inline]
    fn index(&self, address: NonNull<u8>) -> usize {
        (address.addr().get() / SLAB).wrapping_sub(self.first_frame)
    }

    /// The size of the cells at `address`, or zero outside slabs.
    #[inline]
    pub fn cell_size(&self, address: NonNull<u8>) -> usize {
        let entry = self.entries().get(self.index(address));
        entry.map_or(0, |&size| size.into())
    }

    /// Records a slab, which the map must cover, or with zero its end.
    #[inline]
    pub fn set(&mut self, slab: NonNull<u8>, cell_size: usize) {
        let index = self.index(slab);
        // SAFETY: as in `entries`, and the map is borrowed exclusively.
        let entries = unsafe { self.table.as_mut() };
        entries[index] = cell_size as u8;
    }

    pub fn slab_count(&self) -> usize {
        self.entries().iter().filter(|&&size| size != 0).count()
    }

    /// The table's block, if it has one.
    pub fn block(&self) -> Option<NonNull<u8>> {
        (!self.table.is_empty()).then_some(self.table.cast())
    }

    /// Makes room for an entry for `slab`. Returns whether it could.
    #[inline]
    pub fn cover<S: Source>(&mut self, slab: NonNull<u8>, blocks: &mut HeapBlocks<S>) -> bool {
        self.index(slab) < self.table.len()
            || self.widen(slab.addr().get() / SLAB, blocks).is_some()
    }

    #[cold]
    fn widen<S: Source>(&mut self, frame: usize, blocks: &mut HeapBlocks<S>) -> Option<()> {
        let old_len = self.table.len();
        let old_first = if old_len == 0 {
            frame
        } else {
            self.first_frame
        };
        let spare = old_len / 2 + 64;
        let (first, end) = if frame < old_first {
            (frame.saturating_sub(spare), old_first + old_len)
        } else {
            (old_first, frame + spare)
        };
        let len = end - first;
        // Extents that lie very far apart would need a table out of all proportion.
        if len > blocks.heap_bytes() / 16 {
            return None;
        }
        let table = blocks.allocate_readily(Layout::array::<u8>(len).ok()?)?;
        // SAFETY: the new table spans the old one's frames.
        unsafe {
            table.write_bytes(0, len);
            table
                .add(old_first - first)
                .copy_from_nonoverlapping(self.table.cast(), old_len);
        }
        self.release(blocks);
        *self = Self {
            table: NonNull::slice_from_raw_parts(table, len),
            first_frame: first,
        };
        Some(())
    }

    /// Frees the table, forgetting every slab.
    pub fn release<S: Source>(&mut self, blocks: &mut HeapBlocks<S>) {
        if let Some(table) = core::mem::replace(self, Self::EMPTY).block() {
            // SAFETY: `widen` allocated it, and the map has let go of it.
            unsafe { blocks.free(table) };
        }
    }
}
