//! The stretches of memory that a heap has taken from its source.
//!
//! ```text
//! | next extent | end marker's address | unused | block | block | ... | end marker |
//! ```
//!
//! The end marker is the header of an allocated block of size zero, and the first block claims an
//! allocated predecessor, so coalescing needs no test for an extent's edges.

use core::iter::successors;
use core::ptr::NonNull;

use crate::block::{ALIGN, Block, Free, Header, TAG};

/// The bytes of an extent that are in no block.
pub const OVERHEAD: usize = 32;

struct Record {
    next: Option<Extent>,
    end: Block,
}

const _: () = assert!(size_of::<Record>() + 2 * TAG <= OVERHEAD);

/// One contiguous run of blocks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Extent(NonNull<Record>);

impl Extent {
    pub fn first(self) -> Block {
        // SAFETY: the first block follows the record, within the extent.
        unsafe { Block::of_payload(self.0.byte_add(OVERHEAD).cast()) }
    }

    /// The end marker.
    pub fn end(self) -> Block {
        // SAFETY: `Extents::add` wrote the record.
        unsafe { self.0.as_ref().end }
    }

    pub fn next(self) -> Option<Self> {
        // SAFETY: `Extents::add` wrote the record.
        unsafe { self.0.as_ref().next }
    }

    fn set(self, next: Option<Self>, end: Block) {
        // SAFETY: the record's place is the start of the extent, which the heap owns.
        unsafe { self.0.write(Record { next, end }) }
    }
}

/// Every extent of a heap, in address order.
pub struct Extents {
    lowest: Option<Extent>,
    newest: Option<Extent>,
    /// The newest extent's end marker, where the heap grows.
    end: Option<Block>,
    bytes: usize,
}

impl Extents {
    pub const EMPTY: Self = Self {
        lowest: None,
        newest: None,
        end: None,
        bytes: 0,
    };

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn end(&self) -> Option<Block> {
        self.end
    }

    /// The free block at the growing end of the heap. No index holds it: it is used last, which
    /// keeps it whole for requests that nothing else fits.
    #[inline]
    pub fn top(&self) -> Option<Free> {
        self.end?.free_before()
    }

    pub fn iter(&self) -> impl Iterator<Item = Extent> + use<> {
        successors(self.lowest, |extent| extent.next())
    }

    /// Every block, in address order.
    pub fn blocks(&self) -> Walk {
        Walk {
            extent: self.lowest,
            block: self.lowest.map(Extent::first),
        }
    }

    /// The blocks from `block` on, in address order.
    pub fn blocks_from(&self, block: Block) -> Walk {
        Walk {
            extent: self.iter().find(|extent| block <= extent.end()),
            block: Some(block),
        }
    }

    /// The place whose payload would be `address`, if a block with links could lie there.
    pub fn block_at(&self, address: usize) -> Option<Block> {
        let extent = self
            .iter()
            .find(|extent| address < extent.end().address() - ALIGN)?;
        let offset = address.checked_sub(extent.first().address())?;
        offset
            .is_multiple_of(ALIGN)
            .then(|| extent.first().offset(offset))
    }

    /// Makes `memory` the top, or part of it. Returns the old top if that is now an ordinary block.
    ///
    /// # Safety
    ///
    /// `memory` must come from the heap's source and be longer than [`OVERHEAD`] by a block.
    pub unsafe fn add(&mut self, memory: NonNull<[u8]>) -> Option<Free> {
        let (start, len) = (memory.cast::<u8>(), memory.len() & !(ALIGN - 1));
        // SAFETY: the last word of the memory is the end marker's place.
        let end = unsafe { Block::of_payload(start.add(len)) };
        end.set_header(Header::new(0, true, false));
        self.bytes += len;
        let top = self.top();
        match (self.newest, self.end.replace(end)) {
            (Some(extent), Some(old_end)) if old_end.payload() == start => {
                extent.set(extent.next(), end);
                let first = top.map_or(old_end, |top| *top);
                let previous_allocated = first.header().previous_allocated();
                let size = top.map_or(0, Free::erase) + len;
                old_end.set_header(Header::new(0, false, false));
                first.make_free(size, previous_allocated);
                None
            }
            _ => {
                let extent = Extent(start.cast());
                extent.first().make_free(len - OVERHEAD, true);
                self.link(extent, end);
                top
            }
        }
    }

    fn link(&mut self, extent: Extent, end: Block) {
        match self.iter().take_while(|&other| other < extent).last() {
            Some(below) => {
                extent.set(below.next(), end);
                below.set(Some(extent), below.end());
            }
            None => extent.set(self.lowest.replace(extent), end),
        }
        self.newest = Some(extent);
    }
}

/// Blocks in address order, without the end markers.
pub struct Walk {
    extent: Option<Extent>,
    block: Option<Block>,
}

impl Iterator for Walk {
    type Item = Block;

    #[inline]
    fn next(&mut self) -> Option<Block> {
        let mut block = self.block?;
        if block.size() == 0 {
            self.extent = self.extent?.next();
            block = self.extent?.first();
        }
        self.block = Some(block.next());
        Some(block)
    }
}
