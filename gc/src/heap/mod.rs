//! The heap: one reservation of address space, cut into blocks, and the tables that describe them.
//! It knows nothing of threads or roots. `docs/architecture.md` has the pictures.

mod arena;
pub mod bits;
mod block;
mod cell;
mod class;
mod empty_pages;
mod ephemeron;
mod false_pointers;
mod large;
pub mod owned;
pub mod placement;
pub mod quarantine;
pub mod read;
mod record;
pub mod release;
mod residency;
pub mod shelves;
mod space;
pub mod sweep;
mod tables;
pub mod verify;
mod young;

pub use block::{Block, GRANULE, GROUP_CELLS, Kind, MAX_GROUPS};
pub use cell::{Cell, Group, Notes};
pub use class::{CLASSES, Class, GRAIN, MAX_CELL, granted_size, owned_size};
pub use ephemeron::{Clearing, Ephemeron};
pub use tables::{Stage, Tables};
pub use young::Scope;

use std::ops::Range;

use crate::locks::{ForkLock, Lock};
use crate::platform::memory::{Reservation, overlap};
use crate::settings;
use crate::stall::{Cause, Stall};
use owned::{OwnedBytes, SlabPool};
use space::Space;

/// The heap. A pool's lock is taken before the lock on the space, never after.
pub struct Heap {
    /// What can be read without a lock.
    pub tables: &'static Tables,
    /// The blocks, behind "the heap's lock".
    pub space: Lock<Space>,
    pools: [[SlabPool; CLASSES]; Kind::OWNED.len()],
    /// How much the global allocator has handed out.
    pub owned: &'static OwnedBytes,
}

impl Heap {
    /// How many blocks are swept under one hold of the lock.
    const SWEEP_SLICE: usize = 64;

    /// An empty heap that can grow to `bytes`.
    pub fn new(reservation: &mut Reservation, bytes: usize) -> Self {
        let tables = Tables::new(reservation, bytes);
        let tables = reservation.keep(tables);
        Self {
            tables,
            space: Lock::new(Space::new(tables)),
            pools: Default::default(),
            owned: &tables.owned,
        }
    }

    /// How far collected allocations may fill the heap. Some of the reservation is always left for
    /// owned blocks, since Rust aborts when it cannot have one.
    #[inline]
    pub fn limit(&self) -> usize {
        settings::limit()
            .unwrap_or(usize::MAX)
            .min(self.tables.capacity() / 8 * 7)
    }

    /// The block that holds `address`, from the tables that stand in for the tree.
    #[inline(always)]
    pub fn block_at(&self, address: usize) -> Option<Block> {
        match self.tables.shape_at(address)?.slab_around(address) {
            Some(slab) => Some(slab),
            None => self.large_block_at(address),
        }
    }

    #[inline(never)]
    fn large_block_at(&self, address: usize) -> Option<Block> {
        self.tables.grown().contains(&address).then_some(())?;
        let mut near = self.tables.large.near(address);
        near.find(|block| block.span().contains(&address))
    }

    /// The allocated cell that `word` points into. This is where a word that may be a pointer
    /// becomes an object. Until sweeping has finished, the cell may be a dead one.
    #[inline]
    pub fn cell_at(&self, word: usize) -> Option<Cell> {
        Some(Cell::at(self.block_at(word)?, word)).filter(|&cell| self.tables.is_allocated(cell))
    }

    /// As [`Self::cell_at`], but never a cell that is only waiting to be swept.
    pub fn undead_cell_at(&self, word: usize) -> Option<Cell> {
        self.tables.reserved().contains(&word).then_some(())?;
        let space = self.space.lock();
        let (block, record) = match self.tables.slab_at(word) {
            // SAFETY: under the lock, a slab in the table has a record.
            Some(slab) => (slab, unsafe { self.tables.records.get(slab.start) }),
            None => space.record_at(word).map(|found| (found.block(), found))?,
        };
        let cell = Some(Cell::at(block, word)).filter(|&cell| self.tables.is_allocated(cell))?;
        (self.tables.is_marked(cell) || !sweep::is_unswept(&space, record)).then_some(cell)
    }

    /// The blocks of each of these `kinds`, in address order. Those that come or go meanwhile may be left out.
    pub fn blocks_among(&self, kinds: &[Kind]) -> impl Iterator<Item = Block> {
        self.blocks_within(Scope::Whole, kinds)
    }

    /// The cells of these `kinds` whose bits `select` picks.
    pub fn cells_among(
        &self,
        kinds: &[Kind],
        select: fn(&Group, &Notes) -> u64,
    ) -> impl Iterator<Item = Cell> {
        (self.blocks_among(kinds))
            .flat_map(move |block| self.tables.cells(block, 0..block.cells(), select))
    }

    /// The blocks of these `kinds` that are in `scope`.
    pub fn blocks_within(&self, scope: Scope, kinds: &[Kind]) -> impl Iterator<Item = Block> {
        kinds.iter().flat_map(move |&kind| {
            let starts = self.tables.starts_of(kind, scope);
            let blocks = starts.filter_map(|near| self.block_starting_near(near));
            blocks.filter(move |block| block.kind == kind)
        })
    }

    /// The block that starts in the [`class::MAX_CELL`] bytes from `near`.
    fn block_starting_near(&self, near: usize) -> Option<Block> {
        // The last address that the block can start at is in it, wherever it does start.
        self.block_at(near + class::MAX_CELL - 1)
            .filter(|block| block.start >= near)
    }

    /// The blocks that have a part in `range`, which lies within one granule, each with that part.
    pub fn blocks_in(&self, range: Range<usize>) -> impl Iterator<Item = (Block, Range<usize>)> {
        let slab = self.tables.slab_at(range.start);
        let large = slab.is_none().then(|| self.tables.large.near(range.start));
        let blocks = slab.into_iter().chain(large.into_iter().flatten());
        let parts = blocks.map(move |block| (block, overlap(&block.span(), &range)));
        parts.filter(|(_, part)| !part.is_empty())
    }

    /// The same for any range. A large block comes once for each granule.
    pub fn blocks_across(
        &self,
        range: Range<usize>,
    ) -> impl Iterator<Item = (Block, Range<usize>)> {
        let granules = (range.start & !(GRANULE - 1)..range.end).step_by(GRANULE);
        granules.flat_map(move |start| self.blocks_in(overlap(&(start..start + GRANULE), &range)))
    }

    /// Clears what a collection has noted about the blocks of these kinds.
    pub fn whiten(&self, kinds: &[Kind]) {
        (self.blocks_among(kinds)).for_each(|block| self.tables.whiten(block));
    }

    /// Sweeps all that is unswept, and takes back the blocks on the shelves.
    pub fn finish_sweep(&self) {
        shelves::empty_all(&mut self.space.lock());
        let _stall = Stall::begin(Cause::Sweeping);
        self.in_slices(|space| sweep::sweep(space, Self::SWEEP_SLICE));
    }

    /// Calls `step` under the lock until it returns false, and lets other threads in between.
    fn in_slices(&self, mut step: impl FnMut(&mut Space) -> bool) {
        while step(&mut self.space.lock()) {
            self.space.let_others_in();
        }
    }

    /// Every lock, in the order in which they may be taken.
    pub fn locks(&self) -> impl Iterator<Item = &dyn ForkLock> {
        let pools = self.pools.as_flattened().iter();
        pools
            .map(|pool| &pool.0 as &dyn ForkLock)
            .chain([&self.space as &dyn ForkLock])
            .chain(self.tables.shelves.locks())
    }
}
