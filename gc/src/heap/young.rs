//! The blocks that may hold young cells, which are all that a young collection has to look through.

use std::ops::Range;

use super::bits::Bitmap;
use super::block::Block;
use super::class::MAX_CELL;
use crate::os::memory::Reservation;

/// Which blocks a collection is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// All.
    Whole,
    /// Those that have been allocated from since the last collection, or in which that left a cell
    /// spared or claimed.
    Young,
}

/// A set of blocks, by where they start.
pub struct YoungBlocks {
    base: usize,
    pub(super) starts: Bitmap,
}

impl YoungBlocks {
    pub(super) fn new(reservation: &mut Reservation, heap: Range<usize>) -> Self {
        let starts = Bitmap::new(reservation, heap.len() / MAX_CELL);
        Self {
            base: heap.start,
            starts,
        }
    }

    #[inline]
    fn place(&self, block: Block) -> Range<usize> {
        let place = (block.start - self.base) / MAX_CELL;
        place..place + 1
    }

    /// Whether `block` is one of them.
    #[inline]
    pub fn contains(&self, block: Block) -> bool {
        self.starts.contains(self.place(block).start)
    }

    /// Makes it one, or not.
    #[inline]
    pub fn set(&self, block: Block, is_young: bool) {
        if is_young {
            self.starts.insert(self.place(block));
        } else {
            self.starts.remove(self.place(block));
        }
    }
}
