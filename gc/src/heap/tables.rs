//! The blocks' headers, which stand out of line, in tables indexed by address.
//!
//! Setting a mark must not write to the heap, or write tracking would report every marked page.
//! The tables can be read without a lock, so a marker can work while the program allocates.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use super::bits::{self, Bitmap};
use super::block::{Block, GRANULE, GROUP_CELLS, Kind, Shape};
use super::cell::{Cell, Group, Notes};
use super::class::{GRAIN, MAX_CELL};
use super::empty_pages::EmptyPages;
use super::false_pointers::FalsePointers;
use super::large::LargeBlocks;
use super::owned::OwnedBytes;
use super::record::Records;
use super::residency::Residency;
use super::shelves::Shelves;
use super::young::Scope;
use crate::platform::extra;
use crate::platform::memory::{self, HUGE_PAGE, Reservation};
use crate::platform::reservation::Growth;

/// The least that a full group can span, so the group tables need one entry for each such stretch.
const GROUP_STRIDE: usize = GROUP_CELLS * GRAIN;

/// How far the current collection has come, as far as allocation is concerned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// New objects are unmarked.
    White,
    /// New objects are marked. This begins while the world is stopped.
    Black,
    /// As `Black`, and whatever is unmarked is dead.
    Terminated,
}

/// The stage, and the number of finished collections, read together.
#[derive(Clone, Copy)]
pub struct Era {
    /// Counts collections, from 1.
    pub epoch: usize,
    /// See [`Stage`].
    pub stage: Stage,
}

/// All that is known about the heap without a lock.
pub struct Tables {
    base: usize,
    /// Where the part of the reservation that holds blocks ends. It only grows.
    extent: AtomicUsize,
    growth: &'static Growth,
    era: AtomicUsize,
    /// For each granule, the tree's answer if that is a slab.
    shapes: &'static [AtomicU64],
    groups: &'static [Group],
    notes: &'static [Notes],
    /// For each kind, where its blocks start, so that a phase can visit one kind alone.
    starts: [Bitmap<MAX_CELL>; Kind::ALL.len()],
    /// The tree's answers for large blocks.
    pub large: LargeBlocks,
    pub(super) records: Records,
    /// Where the blocks start that may hold young cells.
    pub(super) young: Bitmap<MAX_CELL>,
    /// Which granules take memory.
    pub residency: Residency,
    pub(super) empty_pages: EmptyPages,
    /// Where free memory may have old pointers in it. What has come from a shelf has been wiped, and is not
    /// littered until the next collection, which bounds the age of any pointer that the wiping has missed.
    pub(super) litter: Bitmap<GRANULE>,
    pub(super) shelves: Shelves,
    pub(super) owned: OwnedBytes,
    /// Where words point that are not pointers.
    pub false_pointers: FalsePointers,
    /// Set when it turns out that the claims on owned cells are out of date.
    pub claims_broken: AtomicBool,
    is_still: AtomicBool,
    /// Where the owned blocks start that have spent cells.
    pub(super) quarantined: Bitmap<MAX_CELL>,
}

impl Tables {
    /// Lays out a heap of `bytes`, and its tables, in `reservation`.
    pub fn new(reservation: &mut Reservation, bytes: usize) -> Self {
        let heap = &reservation.heap(bytes);
        let tables = Self {
            base: heap.start,
            extent: AtomicUsize::new(heap.start),
            growth: reservation.growth(),
            era: AtomicUsize::new(1 << 2),
            shapes: reservation.readable_table(bytes / GRANULE),
            groups: reservation.growing_table(bytes / GROUP_STRIDE),
            notes: reservation.growing_table(bytes / GROUP_STRIDE),
            starts: Kind::ALL.map(|_| Bitmap::new(reservation, heap)),
            large: LargeBlocks::new(reservation, heap),
            records: Records::new(reservation, heap),
            young: Bitmap::new(reservation, heap),
            residency: Residency::new(reservation, heap),
            empty_pages: EmptyPages::new(reservation, heap),
            litter: Bitmap::new(reservation, heap),
            shelves: Shelves::new(reservation),
            owned: OwnedBytes::default(),
            false_pointers: FalsePointers::new(reservation, heap),
            claims_broken: AtomicBool::new(false),
            is_still: AtomicBool::new(false),
            quarantined: Bitmap::new(reservation, heap),
        };
        // Marking a large heap jumps all over the groups. A small heap stays within their first part.
        let groups = memory::addresses_of(tables.groups);
        extra().prefer_huge_pages(groups.start + HUGE_PAGE..groups.end, true);
        tables
    }

    /// Every address that the heap may ever use.
    #[inline(always)]
    pub fn reserved(&self) -> Range<usize> {
        self.base..self.base + self.shapes.len() * GRANULE
    }

    /// The addresses that it has grown over.
    #[inline]
    pub fn grown(&self) -> Range<usize> {
        self.base..self.extent.load(Acquire)
    }

    /// The size that it can be expected to reach. Under `ulimit -v`, that may be less than is reserved.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.growth.capacity()
    }

    /// Makes the heap's memory usable up to `end`, and returns whether the system allowed it.
    pub(super) fn open_to(&self, end: usize) -> bool {
        self.growth.reach(end - self.base)
    }

    /// As [`Self::open_to`], and counts that memory as grown over.
    pub(super) fn grow_to(&self, end: usize) -> bool {
        let is_open = self.open_to(end);
        if is_open {
            self.extent.store(end, Release);
        }
        is_open
    }

    /// The current era.
    #[inline]
    pub fn era(&self) -> Era {
        let word = self.era.load(SeqCst);
        let stage = match word & 3 {
            0 => Stage::White,
            1 => Stage::Black,
            _ => Stage::Terminated,
        };
        Era {
            epoch: word >> 2,
            stage,
        }
    }

    pub(super) fn set_era(&self, epoch: usize, stage: Stage) {
        self.era.store(epoch << 2 | stage as usize, SeqCst);
    }

    /// Moves to `stage`. The world must be stopped.
    pub fn enter(&self, stage: Stage) {
        self.set_era(self.era().epoch, stage);
    }

    /// Runs `body`, during which the caller keeps the program stopped.
    pub fn while_still<R>(&self, body: impl FnOnce() -> R) -> R {
        self.is_still.store(true, SeqCst);
        let result = body();
        self.is_still.store(false, SeqCst);
        result
    }

    pub(super) fn is_still(&self) -> bool {
        self.is_still.load(SeqCst)
    }

    /// The shape of the granule of `address`, if that is in the reservation.
    #[inline(always)]
    pub fn shape_at(&self, address: usize) -> Option<Shape> {
        self.shape_finder()(address)
    }

    /// [`Self::shape_at`] for a loop: what it needs stays in registers.
    #[inline(always)]
    pub fn shape_finder(&self) -> impl Fn(usize) -> Option<Shape> + use<> {
        let (base, shapes) = (self.base, self.shapes);
        move |address| {
            let shape = shapes.get(address.wrapping_sub(base) / GRANULE)?;
            Some(Shape(shape.load(Acquire)))
        }
    }

    /// The slab whose granule holds `address`.
    #[inline(always)]
    pub fn slab_at(&self, address: usize) -> Option<Block> {
        self.shape_at(address)?.slab_around(address)
    }

    /// The bits of all the groups, of which each granule has [`MAX_GROUPS`](super::MAX_GROUPS).
    #[inline(always)]
    pub fn all_groups(&self) -> &'static [Group] {
        self.groups
    }

    /// The number, among all the groups, of the first one of the block at `address`.
    #[inline(always)]
    pub fn first_group(&self, address: usize) -> usize {
        (address - self.base) / GROUP_STRIDE
    }

    /// Group number `group` of `block`.
    #[inline(always)]
    pub fn group(&self, block: Block, group: usize) -> &'static Group {
        &self.groups[self.first_group(block.start) + group]
    }

    /// The notes on that group.
    #[inline(always)]
    pub fn notes(&self, block: Block, group: usize) -> &'static Notes {
        &self.notes[self.first_group(block.start) + group]
    }

    /// All the groups of `block`.
    #[inline]
    pub fn groups(&self, block: Block) -> &'static [Group] {
        &self.groups[self.first_group(block.start)..][..block.groups()]
    }

    /// The notes on all of them.
    #[inline]
    pub fn all_notes(&self, block: Block) -> &'static [Notes] {
        &self.notes[self.first_group(block.start)..][..block.groups()]
    }

    /// Each group of `block`, with the notes on it.
    pub fn groups_with_notes(&self, block: Block) -> impl Iterator<Item = (&Group, &Notes)> {
        self.groups(block).iter().zip(self.all_notes(block))
    }

    /// How many of its cells are allocated.
    pub fn allocated_cells(&self, block: Block) -> usize {
        let groups = self.groups(block).iter();
        bits::count(groups.map(|group| group.allocated.load(Relaxed)))
    }

    /// Whether `cell`'s *allocated* bit is set.
    #[inline(always)]
    pub fn is_allocated(&self, cell: Cell) -> bool {
        self.group(cell.block, cell.group()).allocated.load(Acquire) & cell.bit() != 0
    }

    /// Whether its *marked* bit is.
    #[inline(always)]
    pub fn is_marked(&self, cell: Cell) -> bool {
        self.group(cell.block, cell.group()).marked.load(SeqCst) & cell.bit() != 0
    }

    /// Whether its *claimed* bit is.
    #[inline]
    pub fn is_claimed(&self, cell: Cell) -> bool {
        self.notes(cell.block, cell.group()).claimed.load(Relaxed) & cell.bit() != 0
    }

    /// Whether its *spent* bit is.
    #[inline(always)]
    pub fn is_spent(&self, cell: Cell) -> bool {
        self.notes(cell.block, cell.group()).spent.load(Relaxed) & cell.bit() != 0
    }

    /// Those of the cells of `block` with these numbers whose bits `select` picks.
    #[inline]
    pub fn cells(
        &self,
        block: Block,
        numbers: Range<usize>,
        select: impl Fn(&Group, &Notes) -> u64,
    ) -> impl Iterator<Item = Cell> {
        bits::masks(numbers).flat_map(move |(group, mask)| {
            let picked = select(self.group(block, group), self.notes(block, group)) & mask;
            Cell::among(block, group, picked)
        })
    }

    /// Marks the cells of `block` with these numbers, without tracing from them. After mark
    /// termination that only spares them.
    pub fn blacken(&self, block: Block, numbers: Range<usize>) {
        let is_terminated = self.era().stage == Stage::Terminated;
        for (group, mask) in bits::masks(numbers) {
            if is_terminated {
                self.spare(block, group, mask);
            }
            self.group(block, group).marked.fetch_or(mask, SeqCst);
        }
    }

    /// Keeps cells of a group young, although they are marked.
    #[inline]
    pub fn spare(&self, block: Block, group: usize, cells: u64) {
        if cells != 0 && self.group(block, group).spared.fetch_or(cells, Relaxed) == 0 {
            self.set_young(block, true);
        }
    }

    /// Marks and spares unmarked cells of a group, without tracing from them.
    pub fn reprieve(&self, block: Block, group: usize, cells: u64) {
        if cells != 0 {
            let before = self.group(block, group).marked.fetch_or(cells, SeqCst);
            self.spare(block, group, cells & !before);
        }
    }

    /// Takes the marks from owned cells of a group that are being freed, or their next contents would
    /// be old from birth.
    #[inline(always)]
    pub fn unmark_freed(&self, slab: Block, group: usize, cells: u64) {
        let marks = &self.group(slab, group).marked;
        if marks.load(Relaxed) & cells != 0 {
            self.false_pointers.note_cells(slab, group, cells);
            marks.fetch_and(!cells, SeqCst);
        }
    }

    /// Clears what collections have noted about `block`.
    pub fn whiten(&self, block: Block) {
        for group in self.groups(block) {
            group.marked.store(0, Relaxed);
            group.spared.store(0, Relaxed);
        }
        self.reset_notes(block);
    }

    /// Clears all of that but the marks.
    pub fn reset_notes(&self, block: Block) {
        for (group, notes) in self.groups_with_notes(block) {
            // An owned cell may be allocated and put in quarantine at this moment.
            notes.reset(match block.kind {
                Kind::Droppable => group.allocated.load(Relaxed),
                _ => u64::MAX,
            });
        }
    }

    /// An address at or up to [`MAX_CELL`] before the start of each block of `kind` in `scope`.
    pub(super) fn starts_of(&self, kind: Kind, scope: Scope) -> impl Iterator<Item = usize> {
        let young = (scope == Scope::Young).then_some(&self.young);
        self.starts[kind as usize].members_within(young, self.grown())
    }

    pub(super) fn is_listed(&self, block: Block) -> bool {
        self.starts[block.kind as usize].contains(block.start)
    }

    /// Enters `block`, with no cell allocated.
    pub(super) fn list(&self, block: Block) {
        for (group, notes) in self.groups_with_notes(block) {
            group.allocated.store(0, Relaxed);
            notes.reset(0);
        }
        self.whiten(block);
        self.starts[block.kind as usize].set(block.start, true);
        match block.class() {
            Some(_) => self.set_shape(block, Shape::of(block)),
            None => self.large.insert(block),
        }
    }

    /// Takes `block` out.
    pub(super) fn unlist(&self, block: Block) {
        self.starts[block.kind as usize].set(block.start, false);
        match block.class() {
            Some(_) => self.set_shape(block, Shape::NO_SLAB),
            None => self.large.remove(block),
        }
        self.group(block, 0).allocated.store(0, Relaxed);
    }

    fn set_shape(&self, slab: Block, shape: Shape) {
        self.shapes[(slab.start - self.base) / GRANULE].store(shape.0, Release);
    }

    /// Gives back the pages of the tables that describe only `free`.
    ///
    /// # Safety
    /// No block lies in `free`, which is whole granules, and the caller holds the heap's lock.
    pub(super) unsafe fn release_entries(&self, free: Range<usize>) {
        let groups = self.first_group(free.start)..self.first_group(free.end);
        // SAFETY: these entries are written afresh when a block is made there.
        unsafe {
            memory::release(memory::addresses_of(&self.groups[groups.clone()]));
            memory::release(memory::addresses_of(&self.notes[groups]));
            memory::release(self.records.addresses_for(free));
        }
    }
}
