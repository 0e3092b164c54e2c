//! Blocks and their cells, as plain values: what is where, with no state.
//!
//! A large block is treated as a slab of one cell, so little else needs to tell them apart.

use std::ops::Range;

use super::class::{Class, GRAIN};

/// Slabs are aligned to this, and the per-granule tables have an entry for each such stretch.
pub const GRANULE: usize = 32 << 10;
/// Bytes in a slab. The rest of its granule is the next block's boundary tag.
pub const SLAB_BYTES: usize = GRANULE - 16;
/// Cells whose bits share a word.
pub const GROUP_CELLS: usize = 64;
/// The most groups in a slab.
pub const MAX_GROUPS: usize = GRANULE / GRAIN / GROUP_CELLS;

/// The granules that lie wholly in `range`.
pub fn whole_granules(range: &Range<usize>) -> Range<usize> {
    range.start.next_multiple_of(GRANULE)..range.end / GRANULE * GRANULE
}

/// What the collector does with the cells of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    /// Collected, and may hold pointers.
    Scanned,
    /// Collected, and holds none.
    Atomic,
    /// Collected and scanned, and starts with a header that names its destructor.
    Droppable,
    /// Collected; each cell is a weak reference.
    Weak,
    /// Collected; a client says which words of each cell may be pointers.
    Described,
    /// From the global allocator: traced through, but freed only by its owner.
    OwnedScanned,
    /// From the global allocator, and aligned below a word: never scanned.
    OwnedAtomic,
    /// Owned and scanned, and starts with the counts of an `Rc` or an `Arc`.
    Counted,
    /// An empty slab that waits for its next use.
    Spare,
}

impl Kind {
    /// Every kind, in the order of their numbers.
    pub const ALL: [Self; 9] = [
        Self::Scanned,
        Self::Atomic,
        Self::Droppable,
        Self::Weak,
        Self::Described,
        Self::OwnedScanned,
        Self::OwnedAtomic,
        Self::Counted,
        Self::Spare,
    ];
    /// The kinds that are swept.
    pub const COLLECTED: [Self; 5] = [
        Self::Scanned,
        Self::Atomic,
        Self::Droppable,
        Self::Weak,
        Self::Described,
    ];
    /// The kinds that only their owners free.
    pub const OWNED: [Self; 3] = [Self::OwnedScanned, Self::OwnedAtomic, Self::Counted];
    /// Those of them that are scanned.
    pub const OWNED_SCANNED: [Self; 2] = [Self::OwnedScanned, Self::Counted];
    /// The kinds that make claims, or can be claimed.
    pub const IN_CLAIMS: [Self; 3] = [Self::Droppable, Self::OwnedScanned, Self::Counted];

    /// Whether it is one of [`Self::COLLECTED`].
    #[inline(always)]
    pub const fn is_collected(self) -> bool {
        (self as usize) < Self::COLLECTED.len()
    }

    /// Whether every word of such a cell is a possible pointer.
    #[inline(always)]
    pub const fn is_scanned(self) -> bool {
        matches!(
            self,
            Self::Scanned | Self::Droppable | Self::OwnedScanned | Self::Counted
        )
    }

    /// Whether it is one of [`Self::OWNED_SCANNED`].
    #[inline(always)]
    pub const fn is_owned_scanned(self) -> bool {
        matches!(self, Self::OwnedScanned | Self::Counted)
    }

    /// Whether such a cell holds no pointer.
    #[inline(always)]
    pub const fn is_atomic(self) -> bool {
        matches!(self, Self::Atomic | Self::OwnedAtomic)
    }

    /// Its place in [`Self::OWNED`].
    #[inline(always)]
    pub const fn owned_index(self) -> usize {
        self as usize - Self::COLLECTED.len()
    }
}

/// A slab, or a large block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// The address of the first cell.
    pub start: usize,
    /// Bytes in each cell.
    pub cell_size: usize,
    /// 2³² over the cell size, rounded up, which turns a division into a multiplication. Zero in
    /// a large block, where every offset is in cell 0.
    inverse: u32,
    /// What its cells are.
    pub kind: Kind,
}

impl Block {
    /// The slab at `start`.
    #[inline(always)]
    pub fn slab(start: usize, kind: Kind, class: Class) -> Self {
        let inverse = class.inverse();
        Self {
            start,
            cell_size: class.size(),
            inverse,
            kind,
        }
    }

    /// The large block at `start`.
    pub fn large(start: usize, kind: Kind, size: usize) -> Self {
        Self {
            start,
            cell_size: size,
            inverse: 0,
            kind,
        }
    }

    /// The size class, if it is a slab.
    pub fn class(self) -> Option<Class> {
        Class::of_size(self.cell_size)
    }

    /// How many cells it has.
    pub fn cells(self) -> usize {
        if self.inverse == 0 {
            1
        } else {
            self.index_of(self.start + SLAB_BYTES)
        }
    }

    /// How many groups its cells make.
    pub fn groups(self) -> usize {
        self.cells().div_ceil(GROUP_CELLS)
    }

    /// The addresses that it takes from the block allocator.
    #[inline(always)]
    pub fn span(self) -> Range<usize> {
        let len = match self.inverse {
            0 => self.cell_size,
            _ => SLAB_BYTES,
        };
        self.start..self.start + len
    }

    /// The number of the cell that holds `address`. In the slack at a slab's end, that is one more
    /// than the last cell's, whose *allocated* bit is never set.
    #[inline(always)]
    pub fn index_of(self, address: usize) -> usize {
        self.cells_in(address - self.start)
    }

    /// How many whole cells fit in `bytes`, which is less than a granule.
    #[inline(always)]
    pub fn cells_in(self, bytes: usize) -> usize {
        (bytes * self.inverse as usize) >> 32
    }

    /// The addresses of cell number `index`.
    #[inline(always)]
    pub fn cell(self, index: usize) -> Range<usize> {
        let start = self.start + index * self.cell_size;
        start..start + self.cell_size
    }

    /// The addresses of the cells with these `numbers`.
    #[inline(always)]
    pub fn span_of(self, numbers: Range<usize>) -> Range<usize> {
        self.cell(numbers.start).start..self.cell(numbers.end).start
    }

    /// The addresses of a slab's group number `group`.
    #[inline(always)]
    pub fn group_span(self, group: usize) -> Range<usize> {
        let start = self.cell(group * GROUP_CELLS).start;
        start..(start + GROUP_CELLS * self.cell_size).min(self.start + SLAB_BYTES)
    }

    /// The numbers of the cells that `range` touches. It must lie within the block.
    pub fn cells_touching(self, range: &Range<usize>) -> Range<usize> {
        self.index_of(range.start)..self.index_of(range.end - 1) + 1
    }
}

/// What a granule holds, in one word that can be read without a lock: a slab's inverse (32 bits),
/// cell size (16) and kind (16), or zero for anything but a slab.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape(pub u64);

impl Shape {
    /// Free space, or parts of large blocks.
    pub const NO_SLAB: Self = Self(0);

    /// The shape of `slab`.
    pub fn of(slab: Block) -> Self {
        Self(u64::from(slab.inverse) << 32 | (slab.cell_size as u64) << 16 | slab.kind as u64)
    }

    /// The number of the cell at `offset` in a slab of this shape.
    #[inline(always)]
    pub fn index_at(self, offset: usize) -> Option<usize> {
        (self != Self::NO_SLAB).then(|| (offset * (self.0 >> 32) as usize) >> 32)
    }

    /// The slab of this shape that holds `address`.
    #[inline(always)]
    pub fn slab_around(self, address: usize) -> Option<Block> {
        (self != Self::NO_SLAB).then(|| Block {
            start: address & !(GRANULE - 1),
            cell_size: usize::from((self.0 >> 16) as u16),
            inverse: (self.0 >> 32) as u32,
            kind: match self.0 as u8 {
                0 => Kind::Scanned,
                1 => Kind::Atomic,
                2 => Kind::Droppable,
                3 => Kind::Weak,
                4 => Kind::Described,
                5 => Kind::OwnedScanned,
                6 => Kind::OwnedAtomic,
                7 => Kind::Counted,
                _ => Kind::Spare,
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn multiplying_by_the_inverse_divides_exactly() {
        for class in Class::all() {
            let slab = Block::slab(GRANULE, Kind::Scanned, class);
            assert!((0..GRANULE).all(|offset| slab.cells_in(offset) == offset / class.size()));
        }
    }

    #[test]
    fn a_shape_gives_its_slab_back() {
        for (kind, class) in Kind::ALL.into_iter().cycle().zip(Class::all()) {
            let slab = Block::slab(GRANULE, kind, class);
            assert_eq!(Shape::of(slab).slab_around(GRANULE + 99), Some(slab));
        }
    }
}
