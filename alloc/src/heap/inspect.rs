//! Walking and checking the slabs and quick lists.

use core::ptr::NonNull;

use super::Heap;
use super::class::{Class, MAX_CELL};
use super::slab::{self, SLAB, Slab, cells_in_slab};
use crate::block::ALIGN;
use crate::corruption::ensure;
use crate::{BlockInfo, Corruption, Source, Usage};

impl<S: Source> Heap<S> {
    /// Every block, in address order, after merging all that has been freed. A slab appears as one
    /// allocated block, and so does the table of slabs.
    pub fn walk(&mut self) -> impl Iterator<Item = BlockInfo> {
        self.flush();
        self.blocks.walk()
    }

    fn as_slab(&self, block: BlockInfo) -> Option<(Slab, usize)> {
        let cell_size = self.map.cell_size(block.payload);
        // SAFETY: the map says that the address is in a slab.
        (cell_size != 0).then(|| (unsafe { Slab::containing(block.payload) }, cell_size))
    }

    pub(super) fn add_up(&self) -> Usage {
        let mut usage = Usage::new(self.blocks.heap_bytes() + size_of::<Self>());
        for block in self.blocks.walk() {
            if let Some((slab, cell_size)) = self.as_slab(block) {
                usage.free_bytes += slab.free_count() * cell_size;
                usage.allocated_bytes += (slab.cell_count() - slab.free_count()) * cell_size;
            } else if Some(block.payload) != self.map.block() {
                usage.add(block);
            }
        }
        usage.allocated_bytes -= self.quick_bytes;
        usage.free_bytes += self.quick_bytes;
        usage
    }

    fn is_cell(&self, address: NonNull<u8>, cell_size: usize) -> bool {
        let offset = address.addr().get() % SLAB;
        self.map.cell_size(address) == cell_size
            && offset.is_multiple_of(cell_size)
            && offset / cell_size < cells_in_slab(cell_size)
    }

    pub(super) fn check_slabs(&self) -> Result<(), Corruption> {
        let (mut slabs, mut partial) = (0, 0);
        for block in self.blocks.walk() {
            let Some((slab, cell_size)) = self.as_slab(block) else {
                continue;
            };
            let is_slab = block.allocated && block.size == slab::PAYLOAD && cell_size <= MAX_CELL;
            let at = block.payload.addr().get();
            ensure(
                is_slab && slab.payload() == block.payload,
                at,
                "the slab table is wrong",
            )?;
            self.check_slab(slab, cell_size)?;
            slabs += 1;
            partial += usize::from(slab.free_count() > 0);
        }
        let table = self.map.block().map_or(0, |table| table.addr().get());
        let counts_agree = slabs == self.slab_count && slabs == self.map.slab_count();
        ensure(counts_agree, table, "the slab table is wrong")?;
        ensure(
            partial == self.count_listed_slabs()?,
            table,
            "a slab with free cells is on no list",
        )
    }

    fn check_slab(&self, slab: Slab, cell_size: usize) -> Result<(), Corruption> {
        let at = slab.payload().addr().get();
        let (free, cells) = (slab.free_count(), slab.cell_count());
        ensure(
            cells == cells_in_slab(cell_size) && free < cells,
            at,
            "a slab's counts are damaged",
        )?;
        let mut found = 0;
        for cell in slab.free_cells().iter() {
            found += 1;
            let belongs = cell.addr().get() / SLAB == at / SLAB && self.is_cell(cell, cell_size);
            ensure(
                belongs && found <= free,
                at,
                "a free cell's link is damaged",
            )?;
        }
        ensure(found == free, at, "a slab has lost free cells")
    }

    fn count_listed_slabs(&self) -> Result<usize, Corruption> {
        let mut count = 0;
        for (index, list) in self.partial.iter().enumerate().skip(1) {
            let (mut previous, mut next) = (None, list.first());
            while let Some(slab) = next {
                let at = slab.payload().addr().get();
                let belongs = at.is_multiple_of(SLAB)
                    && self.is_cell(slab.payload(), index * ALIGN)
                    && slab.previous() == previous
                    && slab.free_count() > 0;
                ensure(belongs, at, "a list of slabs is damaged")?;
                (previous, next) = (next, slab.next());
                count += 1;
            }
        }
        Ok(count)
    }

    pub(super) fn check_quick_lists(&self) -> Result<(), Corruption> {
        let (mut bytes, mut holder) = (0, 0);
        for class in Class::all() {
            for item in self.quick[class.index()].iter() {
                let belongs = if class.is_cell() {
                    self.is_cell(item, class.size())
                } else {
                    self.blocks.allocated_size_at(item.addr().get()) == Some(class.size())
                };
                ensure(belongs, holder, "the link in freed memory is damaged")?;
                holder = item.addr().get();
                ensure(
                    self.stocked[class.group()],
                    holder,
                    "a flush would miss a quick list",
                )?;
                bytes += class.size();
                // A second free makes a list circular.
                ensure(
                    bytes <= self.quick_bytes,
                    holder,
                    "something was freed twice",
                )?;
            }
        }
        ensure(
            bytes == self.quick_bytes,
            holder,
            "the quick lists have lost freed memory",
        )
    }
}
