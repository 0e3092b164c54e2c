//! Size classes: the requests that one kind of cell or block serves.

use crate::block::{ALIGN, TAG};

/// The largest request served by a cell of a slab.
pub const MAX_CELL: usize = 112;
/// The largest request that has a class.
pub const MAX_SIZE: usize = 4096 + TAG;

/// A usable size, in words of 8 bytes. A cell's is even. A block's is odd, because of its header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Class(usize);

impl Class {
    pub const COUNT: usize = MAX_SIZE / TAG + 1;
    /// The classes in a group.
    pub const GROUP: usize = 32;

    /// The class that serves a request for `size` bytes.
    #[inline]
    pub fn of_request(size: usize) -> Option<Self> {
        if size > MAX_SIZE {
            return None;
        }
        let words = size.max(1).div_ceil(TAG);
        // Which of the two comes next is hard to predict, so there is no branch.
        Some(Self(core::hint::select_unpredictable(
            size <= MAX_CELL,
            (words + 1) & !1,
            words | 1,
        )))
    }

    /// The class of a cell or block with `size` usable bytes.
    #[inline]
    pub fn of_usable(size: usize) -> Option<Self> {
        (size <= MAX_SIZE).then_some(Self(size / TAG))
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }

    pub fn all_in(group: usize) -> impl Iterator<Item = Self> {
        (group * Self::GROUP..Self::COUNT)
            .take(Self::GROUP)
            .map(Self)
    }

    #[inline]
    pub fn group(self) -> usize {
        self.0 / Self::GROUP
    }

    #[inline]
    pub fn size(self) -> usize {
        self.0 * TAG
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0
    }

    #[inline]
    pub fn is_cell(self) -> bool {
        self.size().is_multiple_of(ALIGN)
    }
}
