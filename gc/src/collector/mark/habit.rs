//! What the structures of each size have lately looked like. The next is guessed to be the same.

use std::ops::Range;

use crate::heap::Block;

/// Averages are kept times this, and each visit moves them by one part in this.
const SMOOTHING: usize = 8;
/// The most that is fetched around a grey cell.
const MAX_FETCH: usize = 512;

/// The habit of one size class.
#[derive(Clone, Copy, Default)]
pub struct Habit {
    /// The bytes of its own slab that a grey cell leads to.
    reach: usize,
    /// Positive if those lie above it.
    direction: i8,
}

impl Habit {
    /// Whether a grey cell leads to several of its neighbours.
    #[inline(always)]
    pub fn is_local(self, slab: Block) -> bool {
        self.reach > 2 * SMOOTHING * slab.cell_size
    }

    /// Whether it leads to more than is fetched with it.
    #[inline(always)]
    pub fn is_long(self) -> bool {
        self.reach > SMOOTHING * MAX_FETCH
    }

    #[inline(always)]
    pub fn is_upward(self) -> bool {
        self.direction > 0
    }

    /// What to fetch for a grey cell.
    #[inline(always)]
    pub fn around(self, cell: Range<usize>) -> Range<usize> {
        let reach = (self.reach / SMOOTHING).min(MAX_FETCH);
        if self.is_upward() {
            cell.start..cell.end + reach
        } else {
            cell.start - reach..cell.end
        }
    }

    /// Notes that `grey` cells led to `bytes` more in their slab.
    #[inline(always)]
    pub fn learn_reach(&mut self, grey: usize, bytes: usize) {
        self.reach += (bytes as u32 / grey.max(1) as u32).min(4 * MAX_FETCH as u32) as usize;
        self.reach -= self.reach / (SMOOTHING + 1);
    }

    /// Notes that the cells `from` of a group led to the cells `to`.
    #[inline(always)]
    pub fn learn_direction(&mut self, from: u64, to: u64) {
        self.direction = (self.direction + if to > from { 1 } else { -1 }).clamp(-3, 4);
    }
}
