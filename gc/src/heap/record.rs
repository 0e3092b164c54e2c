//! The nodes of the tree of blocks.

use std::cell::Cell;
use std::ops::Range;

use intrusive_collections::{
    KeyAdapter, LinkedList, LinkedListLink, RBTree, RBTreeLink, intrusive_adapter,
};

use super::block::{Block, Kind};
use super::class::{Class, MAX_CELL};
use crate::platform::memory::{Reservation, at};

/// One allocated block. It belongs to whoever holds the heap's lock, but for the list link, the count
/// and the released pages of an owned slab, which belong to the holder of its pool's.
pub struct Record {
    by_address: RBTreeLink,
    in_list: LinkedListLink,
    start: usize,
    cell_size: Cell<usize>,
    kind: Cell<Kind>,
    /// The low bits of the epoch in which it was made or last swept.
    pub epoch: Cell<u8>,
    /// Allocated cells, in an owned slab. In a collected one, its survivors added up over young collections.
    pub used: Cell<u16>,
    /// A bit for each page of a slab that has gone back to the OS since the slab was last allocated from.
    pub released_pages: Cell<u8>,
}
const _: () = assert!(size_of::<Record>() == 64);

// SAFETY: each field is guarded by a lock, as the type's documentation says.
unsafe impl Sync for Record {}

intrusive_adapter!(pub ByAddress = &'static Record: Record { by_address => RBTreeLink });
intrusive_adapter!(pub InList = &'static Record: Record { in_list => LinkedListLink });

impl KeyAdapter<'_> for ByAddress {
    type Key = usize;

    fn get_key(&self, record: &Record) -> usize {
        record.start
    }
}

/// Every allocated block, by address.
pub type Tree = RBTree<ByAddress>;
/// Slabs with room.
pub type SlabList = LinkedList<InList>;

impl Record {
    /// The block that it stands for.
    pub fn block(&self) -> Block {
        match Class::of_size(self.cell_size.get()) {
            Some(class) => Block::slab(self.start, self.kind.get(), class),
            None => Block::large(self.start, self.kind.get(), self.cell_size.get()),
        }
    }

    /// Makes it stand for another block at the same address.
    pub fn change(&self, block: Block) {
        debug_assert_eq!(block.start, self.start);
        self.cell_size.set(block.cell_size);
        self.kind.set(block.kind);
    }

    /// Whether it is on a list.
    pub fn is_on_a_list(&self) -> bool {
        self.in_list.is_linked()
    }
}

/// A place for the record of every block that there could be, so the tree never allocates. Blocks
/// are longer than [`MAX_CELL`], so no two start in one such stretch.
pub struct Records {
    heap_start: usize,
    table: usize,
}

impl Records {
    /// Places for the blocks of `heap`.
    pub fn new(reservation: &mut Reservation, heap: &Range<usize>) -> Self {
        let bytes = heap.len() / MAX_CELL * size_of::<Record>();
        Self {
            heap_start: heap.start,
            table: reservation.take_growing(bytes).start,
        }
    }

    fn place(&self, start: usize) -> usize {
        self.table + (start - self.heap_start) / MAX_CELL * size_of::<Record>()
    }

    /// The places for blocks that start in `range`.
    pub fn addresses_for(&self, range: Range<usize>) -> Range<usize> {
        self.place(range.start)..self.place(range.end)
    }

    /// Makes the record of `block`.
    ///
    /// # Safety
    /// The block has just been allocated from the heap.
    pub unsafe fn create(&self, block: Block) -> &'static Record {
        let record = Record {
            by_address: RBTreeLink::new(),
            in_list: LinkedListLink::new(),
            start: block.start,
            cell_size: Cell::new(block.cell_size),
            kind: Cell::new(block.kind),
            epoch: Cell::new(0),
            used: Cell::new(0),
            released_pages: Cell::new(0),
        };
        // SAFETY: the place is this block's alone.
        unsafe {
            at::<Record>(self.place(block.start)).write(record);
            self.get(block.start)
        }
    }

    /// The record of the block at `start`.
    ///
    /// # Safety
    /// There is such a block, and the record is not used after the block is freed.
    pub unsafe fn get(&self, start: usize) -> &'static Record {
        // SAFETY: `create` wrote it.
        unsafe { &*at(self.place(start)) }
    }
}
