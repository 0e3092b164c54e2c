//! The slow paths: filling a quick list that is empty, and emptying them all.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::Heap;
use super::class::Class;
use super::slab::{self, SLAB, Slab};
use super::stack::Stack;
use crate::Source;
use crate::block::ALIGN;

const SLAB_LAYOUT: Layout = match Layout::from_size_align(slab::PAYLOAD, SLAB) {
    Ok(layout) => layout,
    Err(_) => panic!("a slab's size is a power of two"),
};

/// The heap grows without a flush only while the quick lists hold under one part in this many.
const QUICK_SHARE: usize = 64;

impl<S: Source> Heap<S> {
    /// Allocates for a class whose quick list is empty.
    #[inline(never)]
    pub(super) fn refill(&mut self, class: Class) -> Option<NonNull<u8>> {
        if class.is_cell()
            && let Some((cells, count)) = self.take_cells(class.size())
        {
            self.quick[class.index()] = cells;
            self.stocked[class.group()] = true;
            self.quick_bytes += count * class.size();
            return self.pop_quick(class);
        }
        // With no room for a slab, a small block may still fit.
        self.allocate_block(Layout::from_size_align(class.size(), ALIGN).ok()?)
    }

    /// All the free cells of one slab, and their number.
    #[inline]
    fn take_cells(&mut self, cell_size: usize) -> Option<(Stack, usize)> {
        let partial = &mut self.partial[cell_size / ALIGN];
        if let Some(slab) = partial.first() {
            partial.remove(slab);
            return Some(slab.take());
        }
        let payload = self.allocate_readily(SLAB_LAYOUT)?;
        if !self.map.cover(payload, &mut self.blocks) {
            // SAFETY: it has just been allocated.
            unsafe { self.blocks.free(payload) };
            return None;
        }
        self.map.set(payload, cell_size);
        self.slab_count += 1;
        // SAFETY: it has just been allocated, with a slab's layout.
        Some(unsafe { Slab::create(payload, cell_size) })
    }

    #[inline(never)]
    pub(super) fn allocate_block(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.allocate_readily(layout)
            .or_else(|| self.blocks.allocate(layout))
    }

    /// Never walks the heap, or each small request would in a pool too fragmented for a slab.
    #[inline]
    fn allocate_readily(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.blocks
            .allocate_existing(layout)
            .or_else(|| self.flush_or_grow(layout))
    }

    #[cold]
    fn flush_or_grow(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // A few small blocks can keep large holes apart, so a large request counts as well.
        let at_stake = self.quick_bytes + layout.size();
        if at_stake < self.blocks.heap_bytes() / QUICK_SHARE
            && let Some(payload) = self.blocks.allocate_readily(layout)
        {
            return Some(payload);
        }
        self.flush();
        self.blocks.allocate_readily(layout)
    }

    /// Returns everything on the quick lists to its slab or to the free blocks.
    pub(super) fn flush(&mut self) {
        for group in 0..self.stocked.len() {
            if core::mem::take(&mut self.stocked[group]) {
                Class::all_in(group).for_each(|class| self.flush_class(class));
            }
        }
        self.quick_bytes = 0;
        if self.slab_count == 0 {
            self.map.release(&mut self.blocks);
        }
    }

    #[inline]
    fn flush_class(&mut self, class: Class) {
        while let Some(payload) = self.quick[class.index()].pop() {
            // SAFETY: what is on a quick list is an unused cell or block of that class.
            unsafe {
                if class.is_cell() {
                    self.release_cell(payload, class.size());
                } else {
                    self.blocks.free(payload);
                }
            }
        }
    }

    /// # Safety
    ///
    /// `cell` must be an unused cell of `cell_size` bytes that is on no list.
    #[inline]
    unsafe fn release_cell(&mut self, cell: NonNull<u8>, cell_size: usize) {
        // SAFETY: a cell is in a slab.
        let slab = unsafe { Slab::containing(cell) };
        // SAFETY: the cell is unused.
        unsafe { slab.put(cell) };
        let partial = &mut self.partial[cell_size / ALIGN];
        if slab.free_count() == 1 {
            partial.push(slab);
        } else if slab.free_count() == slab.cell_count() {
            partial.remove(slab);
            self.map.set(slab.payload(), 0);
            self.slab_count -= 1;
            // SAFETY: no cell of the slab is in use.
            unsafe { self.blocks.free(slab.payload()) };
        }
    }
}
