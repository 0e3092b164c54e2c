//! Making and freeing blocks: everything here happens under the heap's lock.

use std::alloc::Layout;
use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use besom_alloc::Blocks;
use intrusive_collections::Bound;

use super::arena::{Arena, pointer};
use super::block::{Block, GRANULE, Kind, SLAB_BYTES, whole_granules};
use super::class::{CLASSES, Class, GRAIN, granted_size};
use super::record::{Record, SlabList, Tree};
use super::residency::TAG_REACH;
use super::tables::{Stage, Tables};
use super::{Notes, Scope, release, shelves, sweep};
use crate::locks::{self, Critical};
use crate::platform::{memory, page};

/// How many blocks one allocation sweeps at most, besides those that make up for its own size.
const SWEEP_EFFORT: usize = 256;
/// How many it sweeps before it looks again for room.
const SWEEP_STEP: usize = 8;
/// Collected blocks of this size are kept away from false pointers. Smaller ones are seldom hit,
/// and cost little when they are.
const WARY_SIZE: usize = 256 << 10;

/// Memory that has just been allocated.
pub struct Fresh {
    /// Its addresses.
    pub span: Range<usize>,
    /// A part of it that is zero already.
    untouched: Range<usize>,
    /// Whether most of it takes no memory. The rest is then little more than the granules around old tags.
    is_mostly_absent: bool,
    /// The block may be marked already, and an audit would take the stale words in it for missed
    /// pointers. So while marks are audited, no stop comes before it has been cleared.
    _section: Option<Critical>,
}

impl Fresh {
    /// Call this before `span` is counted as resident.
    fn new(tables: &Tables, span: Range<usize>) -> Self {
        Self {
            untouched: tables.residency.untouched_part(span.clone()),
            is_mostly_absent: 2 * tables.residency.absent_bytes(span.clone()) > span.len(),
            span,
            _section: tables.false_pointers.is_auditing().then(Critical::enter),
        }
    }

    /// Clears it. This can take long, so it is done after the lock is let go.
    pub fn zero(&self) {
        let pages = page::within(&self.span);
        // Writing zeros would make pages resident that the program may never use.
        // SAFETY: nobody else has been given this memory.
        if self.is_mostly_absent && !pages.is_empty() && unsafe { memory::release(pages.clone()) } {
            self.zero_part(self.span.start..pages.start);
            self.zero_part(pages.end..self.span.end);
        } else {
            self.zero_part(self.span.clone());
        }
    }

    /// Clears only the [littered](Tables::litter) parts. A new `Vec` does not need zeros, but old pointers in
    /// its spare capacity would keep garbage alive.
    pub fn zero_litter(&self, tables: &Tables) {
        // A free block begins with its links.
        self.zero_part(self.span.start..self.span.end.min(self.span.start + TAG_REACH));
        for littered in tables.litter.stretches(self.span.clone(), true) {
            self.zero_part(memory::overlap(&littered, &self.span));
        }
        tables.litter.remove(whole_granules(&self.span));
    }

    fn zero_part(&self, part: Range<usize>) {
        // SAFETY: nobody else has been given this memory.
        unsafe {
            memory::zero(part.start..part.end.min(self.untouched.start));
            memory::zero(part.start.max(self.untouched.end)..part.end);
        }
    }
}

/// A list for each collected kind and class.
type Pools = [[SlabList; CLASSES]; Kind::COLLECTED.len()];

/// The blocks of the heap.
pub struct Space {
    pub(super) tables: &'static Tables,
    pub(super) blocks: Blocks<Arena>,
    /// The authority on which block holds an address.
    pub(super) tree: Tree,
    /// Swept slabs with free cells that no thread has taken yet.
    pub(super) ready: Pools,
    /// Those that were still ready when the last full collection ended, and have not been swept since.
    pub(super) left_over: Pools,
    /// Empty slabs. Most are soon needed again, and this spares them the trip through the block
    /// allocator and the tree.
    pub(super) spare: SlabList,
    /// Sweeping goes in address order, and has got this far. `None` once it is done.
    pub(super) sweep_from: Option<usize>,
    /// Whether sweeping leaves the survivors marked, for young collections.
    pub(super) keeps_marks: bool,
    /// Bytes in the blocks of each kind.
    pub(super) bytes: [usize; Kind::ALL.len()],
    /// How much resident memory may lie unused before some is given back.
    pub(super) idle_allowance: usize,
}

impl Space {
    pub(super) fn new(tables: &'static Tables) -> Self {
        Self {
            tables,
            blocks: Blocks::new(Arena(tables)),
            tree: Tree::default(),
            ready: Default::default(),
            left_over: Default::default(),
            spare: SlabList::default(),
            sweep_from: None,
            keeps_marks: false,
            bytes: Default::default(),
            idle_allowance: 0,
        }
    }

    /// Bytes in blocks of `kind`.
    pub fn bytes_of(&self, kind: Kind) -> usize {
        self.bytes[kind as usize]
    }

    /// Bytes in blocks that are in use, or not yet swept.
    pub fn used_bytes(&self) -> usize {
        self.bytes.iter().sum::<usize>() - self.bytes_of(Kind::Spare)
    }

    /// The record of the block that holds `address`.
    pub(super) fn record_at(&self, address: usize) -> Option<&'static Record> {
        let below = self.tree.upper_bound(Bound::Included(&address));
        let record = below.clone_pointer()?;
        record.block().span().contains(&address).then_some(record)
    }

    /// The first block that ends after `address`.
    pub fn block_from(&self, address: usize) -> Option<Block> {
        let next = || (self.tree.lower_bound(Bound::Included(&address))).clone_pointer();
        self.record_at(address).or_else(next).map(Record::block)
    }

    /// A swept slab of collected cells, some of them free, which nobody else will be given in this
    /// epoch. Returns `None` rather than let the blocks in use pass `limit`.
    pub fn slab_with_room(&mut self, kind: Kind, class: Class, limit: usize) -> Option<Block> {
        self.sweep_for_room(kind, class);
        if let Some(record) = self.ready[kind as usize][class.index()].pop_front() {
            self.tables.set_young(record.block(), true);
            record.released_pages.set(0);
            return Some(record.block());
        }
        let record =
            (self.used_bytes() + SLAB_BYTES <= limit).then(|| self.empty_slab(kind, class))??;
        release::shed_idle_memory(self, 0, limit);
        Some(record.block())
    }

    /// Sweeps a little, to make a slab of this kind and class ready, or else a spare one.
    ///
    /// A class takes no empty slab while it is known to have room. One survivor ties a slab to its class, so
    /// if it took a few after each collection, before the sweep had come to its own, the heap would never stop growing.
    fn sweep_for_room(&mut self, kind: Kind, class: Class) {
        let (kind, class) = (kind as usize, class.index());
        let is_found = |space: &Self| {
            !space.ready[kind][class].is_empty()
                || !space.spare.is_empty() && space.left_over[kind][class].is_empty()
        };
        for _ in 0..SWEEP_EFFORT / SWEEP_STEP {
            if is_found(self) || !sweep::sweep(self, SWEEP_STEP) {
                return;
            }
        }
        if !is_found(self)
            && let Some(record) = self.left_over[kind][class].front().clone_pointer()
        {
            sweep::sweep_block(self, record, Scope::Whole);
        }
    }

    /// A slab with no cell allocated.
    pub(super) fn empty_slab(&mut self, kind: Kind, class: Class) -> Option<&'static Record> {
        const LAYOUT: Layout = match Layout::from_size_align(SLAB_BYTES, GRANULE) {
            Ok(layout) => layout,
            Err(_) => panic!("a granule is a power of two"),
        };
        if let Some(record) = self.spare.pop_back() {
            self.convert(record, Block::slab(record.block().start, kind, class));
            return Some(record);
        }
        let start = self.prefer_resident(SLAB_BYTES, |Self { blocks, .. }| {
            let payload = blocks.allocate_existing(LAYOUT).or_else(|| {
                blocks.source().add_huge_page();
                blocks.allocate(LAYOUT)
            });
            payload.map(|payload| payload.addr().get())
        })?;
        Some(self.enrol(Block::slab(start, kind, class)))
    }

    /// Has `allocate` take `size` bytes from the block allocator. If that fails, or takes new memory while
    /// much lies on the shelves, it empties those and tries again.
    fn prefer_resident(
        &mut self,
        size: usize,
        allocate: impl Fn(&mut Self) -> Option<usize>,
    ) -> Option<usize> {
        if let Some(start) = allocate(self) {
            if !self.should_empty_shelves(start..start + size) {
                return Some(start);
            }
            // SAFETY: it has just been allocated.
            unsafe { self.blocks.free(pointer(start)) };
        }
        shelves::empty_all(self);
        allocate(self)
    }

    /// Whether using `span` would take new memory while much lies on the shelves.
    fn should_empty_shelves(&self, span: Range<usize>) -> bool {
        self.tables.shelves.are_too_full(self.used_bytes())
            && self.tables.residency.would_grow(span)
    }

    /// A large block for `layout`, allocated. Returns `None` rather than pass `limit`.
    pub fn allocate_large(&mut self, kind: Kind, layout: Layout, limit: usize) -> Option<Fresh> {
        let size = granted_size(layout);
        let layout = Layout::from_size_align(size, layout.align())
            .ok()
            .filter(|_| size <= self.tables.reserved().len())?;
        // Garbage is resident, and free space may not be: sweep first, to reuse the former.
        sweep::sweep(self, SWEEP_STEP + size / GRANULE);
        if self.used_bytes() + size > limit {
            return None;
        }
        let is_wary = kind.is_collected() && size >= WARY_SIZE;
        let start = self.prefer_resident(size, |space| space.place(layout, is_wary))?;
        let block = Block::large(start, kind, size);
        let fresh = Fresh::new(self.tables, block.span());
        let added = self.tables.residency.absent_bytes(block.span());
        release::shed_idle_memory(self, added, limit);
        self.enrol(block);
        if kind == Kind::Droppable {
            // The caller clears it later, but a child forked before then would find it dead.
            // SAFETY: the block has just been allocated.
            unsafe { memory::zero(start..start + GRAIN) };
        }
        if kind == Kind::Described {
            // Likewise, a marker may read its descriptor before then.
            // SAFETY: the block has just been allocated.
            unsafe { memory::zero(start + size - GRAIN..start + size) };
        }
        if kind.is_collected() && self.tables.era().stage >= Stage::Black {
            self.tables.blacken(block, 0..1);
        }
        self.tables.group(block, 0).allocated.store(1, Release);
        locks::before_handing_out();
        Some(fresh)
    }

    /// Finds room, by reclaiming if a little of that will do, and otherwise by growing.
    fn place(&mut self, layout: Layout, wary: bool) -> Option<usize> {
        let (tables, size) = (self.tables, layout.size());
        let clear_spot = |free| tables.false_pointers.clear_spot(free, size, layout.align());
        let existing = |blocks: &mut Blocks<Arena>| match wary {
            true => blocks.allocate_at(size, clear_spot),
            false => blocks.allocate_existing(layout),
        };
        let step = SWEEP_STEP + size / GRANULE;
        let mut payload = existing(&mut self.blocks);
        for _ in 0..SWEEP_EFFORT / SWEEP_STEP {
            if payload.is_some() || !(self.dissolve_spares(step) || sweep::sweep(self, step)) {
                break;
            }
            payload = existing(&mut self.blocks);
        }
        if payload.is_none() && wary {
            let end = tables.grown().end;
            if clear_spot(end..tables.reserved().end)
                .is_some_and(|spot| self.blocks.grow(spot + size + GRANULE - end))
            {
                payload = existing(&mut self.blocks);
            }
        }
        let payload = payload
            .or_else(|| self.blocks.allocate(layout))
            .or_else(|| {
                // Address space has run out, so a long stall is the lesser evil.
                sweep::sweep(self, usize::MAX);
                self.dissolve_spares(usize::MAX);
                self.blocks.allocate(layout)
            });
        payload.map(|payload| payload.addr().get())
    }

    /// Makes the large block at `start` hold `size` bytes where it is, and returns what that adds.
    pub(super) fn resize_large(&mut self, start: usize, size: usize) -> Option<Fresh> {
        let record = self
            .record_at(start)
            .filter(|_| size <= self.tables.reserved().len())?;
        let old = record.block();
        let new = Block::large(start, old.kind, size);
        // SAFETY: the tree has a block there.
        if !unsafe { self.blocks.resize_in_place(pointer(start), size) } {
            return None;
        }
        self.note_change(old);
        if size < old.cell_size && old.kind.is_scanned() {
            self.tables.litter.insert(new.span().end..old.span().end);
        }
        record.change(new);
        self.tables.large.insert(new);
        self.bytes[old.kind as usize] = self.bytes_of(old.kind) - old.cell_size + size;
        let span = old.span().end.min(new.span().end)..new.span().end;
        let fresh = Fresh::new(self.tables, span.clone());
        if self.should_empty_shelves(span.clone()) {
            shelves::empty_all(self);
        }
        release::touch(self, span);
        locks::before_handing_out();
        Some(fresh)
    }

    fn enrol(&mut self, block: Block) -> &'static Record {
        // SAFETY: callers have just allocated the block.
        let record = unsafe { self.tables.records.create(block) };
        self.tree.insert(record);
        self.list(record);
        release::touch(self, block.span());
        record
    }

    fn list(&mut self, record: &Record) {
        let block = record.block();
        record.epoch.set(self.tables.era().epoch as u8);
        record.released_pages.set(0);
        self.bytes[block.kind as usize] += block.span().len();
        self.tables.list(block);
        self.tables.set_young(block, block.kind != Kind::Spare);
    }

    fn unlist(&mut self, block: Block) {
        self.note_change(block);
        self.bytes[block.kind as usize] -= block.span().len();
        self.tables.unlist(block);
    }

    /// Tells a mark that is under way that `block` is no longer what it was.
    fn note_change(&self, block: Block) {
        // A word may point just past the last cell.
        let with_end = block.start..block.span().end + GRAIN;
        self.tables.false_pointers.excuse(with_end);
        let is_claimed = |notes: &Notes| notes.claimed.load(Relaxed) != 0;
        if block.kind.is_owned_scanned() && self.tables.all_notes(block).iter().any(is_claimed) {
            self.tables.claims_broken.store(true, SeqCst);
        }
    }

    fn convert(&mut self, record: &Record, block: Block) {
        self.unlist(record.block());
        record.change(block);
        self.list(record);
    }

    /// Takes back a block that is on no list and has no cell in use.
    pub(super) fn retire(&mut self, record: &'static Record) {
        let block = record.block();
        if block.class().is_some() {
            let fewest_groups = Class::all().last().expect("there are classes");
            self.convert(record, Block::slab(block.start, Kind::Spare, fewest_groups));
            self.spare.push_back(record);
        } else {
            self.free(record);
        }
    }

    /// Returns up to `count` spare slabs to the block allocator, and whether there were any.
    pub(super) fn dissolve_spares(&mut self, count: usize) -> bool {
        let any = !self.spare.is_empty();
        for _ in 0..count {
            let Some(record) = self.spare.pop_front() else {
                break;
            };
            self.free(record);
        }
        any
    }

    fn free(&mut self, record: &Record) {
        if !record.block().kind.is_atomic() {
            self.tables.litter.insert(record.block().span());
        }
        self.free_wiped(record);
    }

    /// Returns a block that is on no list, and is taken to hold no pointers, to the block allocator.
    pub(super) fn free_wiped(&mut self, record: &Record) {
        let block = record.block();
        self.unlist(block);
        // SAFETY: the record is in the tree, so its block is allocated; and no cell is in use.
        unsafe {
            self.tree.cursor_mut_from_ptr(record).remove();
            self.blocks.free(pointer(block.start));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;
    use crate::platform::memory::{Reservation, at};

    #[test]
    fn a_large_droppable_block_has_an_empty_header_before_it_is_cleared() {
        let heap = Heap::new(&mut Reservation::new(32 << 20).unwrap(), 16 << 20);
        let (mut space, layout) = (heap.space.lock(), Layout::new::<[u8; 20_000]>());
        let [old, _fence] = [(); 2].map(|()| {
            space
                .allocate_large(Kind::Atomic, layout, usize::MAX)
                .unwrap()
                .span
        });
        let record = space.record_at(old.start).unwrap();
        // SAFETY: the block has just been allocated.
        unsafe { at::<u8>(old.start).write_bytes(0x55, old.len()) };
        space.retire(record);
        let new = space
            .allocate_large(Kind::Droppable, layout, usize::MAX)
            .unwrap()
            .span;
        assert_eq!(new, old);
        // SAFETY: as above.
        assert_eq!(unsafe { at::<[usize; 2]>(new.start).read() }, [0, 0]);
    }

    #[test]
    fn no_audit_sees_a_large_block_before_it_is_cleared() {
        let mut reservation = Reservation::new(32 << 20).unwrap();
        let heap = Heap::new(&mut reservation, 16 << 20);
        for is_audited in [false, true] {
            (heap.tables.false_pointers).begin(heap.tables.grown(), is_audited);
            let layout = Layout::new::<[u8; 20_000]>();
            let fresh = heap
                .space
                .lock()
                .allocate_large(Kind::Scanned, layout, usize::MAX);
            assert_eq!(Critical::is_entered(), is_audited);
            drop(fresh.unwrap());
            assert!(!Critical::is_entered());
        }
    }
}
