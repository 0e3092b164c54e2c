//! The shared side of the global allocator: cells go to and from threads in batches.

use std::alloc::Layout;
use std::cell::Cell as Slot;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::Heap;
use super::bits::{self, first_stretch, masks, ones};
use super::block::{Block, GRANULE, GROUP_CELLS, Kind, MAX_GROUPS};
use super::cell::Cell;
use super::class::{Class, HUGE, owned_size};
use super::record::{Record, SlabList};
use super::release;
use super::space::Fresh;
use super::sweep;
use crate::locks::{self, Lock};
use crate::platform::memory::{self, at, overlap};

/// A slab that collections free cells in is allocated from again once one in this many is free. Filling single
/// gaps among old cells would write to many pages, which collections then have to scan again.
const ROOMY: usize = 4;

/// The slabs of one kind and class that cells are taken from. Free scanned cells are all zero, so that
/// stale words in them keep nothing alive.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct SlabPool(pub Lock<SlabList>);

/// How many bytes are owned, counting those that threads hold ready.
#[derive(Default)]
#[repr(align(64))]
pub struct OwnedBytes {
    now: AtomicUsize,
    lowest: AtomicUsize,
}

impl OwnedBytes {
    /// The current number.
    pub fn get(&self) -> usize {
        self.now.load(Relaxed)
    }

    /// How far it is above its lowest since [`Self::reset_growth`].
    pub fn growth(&self) -> usize {
        self.get().saturating_sub(self.lowest.load(Relaxed))
    }

    /// Counts growth from here.
    pub fn reset_growth(&self) {
        self.lowest.store(self.get(), Relaxed);
    }

    /// Has the growth stay as it is when these `bytes` are subtracted.
    pub(super) fn keep_growth_despite(&self, bytes: usize) {
        let lowest = self.lowest.load(Relaxed);
        self.lowest.store(lowest.saturating_sub(bytes), Relaxed);
    }

    pub(super) fn add(&self, bytes: usize) {
        self.now.fetch_add(bytes, Relaxed);
    }

    pub(super) fn subtract(&self, bytes: usize) {
        let now = self.now.fetch_sub(bytes, Relaxed) - bytes;
        if now < self.lowest.load(Relaxed) {
            self.lowest.store(now, Relaxed);
        }
    }
}

pub(super) fn pool(heap: &Heap, kind: Kind, class: Class) -> &Lock<SlabList> {
    &heap.pools[kind.owned_index()][class.index()].0
}

/// The pool that `slab` belongs to, if it is an owned one.
pub(super) fn pool_of(heap: &Heap, slab: Block) -> Option<&Lock<SlabList>> {
    let class = slab.class().filter(|_| Kind::OWNED.contains(&slab.kind))?;
    Some(pool(heap, slab.kind, class))
}

/// Allocates cells into the first of `slots`, and returns how many: none if memory is out.
pub fn take_owned(heap: &Heap, kind: Kind, class: Class, slots: &[Slot<usize>]) -> usize {
    let mut partial = pool(heap, kind, class).lock();
    let mut taken = 0;
    while taken < slots.len() {
        if partial.is_empty() {
            match (taken == 0).then(|| new_owned_slab(heap, kind, class)) {
                Some(Some(record)) => partial.push_front(record),
                _ => break,
            }
        }
        let record = partial
            .front()
            .clone_pointer()
            .expect("the list is not empty");
        taken += take_from(heap, record, &slots[taken..]);
        if usize::from(record.used.get()) == record.block().cells() {
            partial.pop_front();
        }
    }
    locks::before_handing_out();
    drop(partial);
    heap.owned.add(taken * class.size());
    heap.make_up_for_growth();
    taken
}

fn new_owned_slab(heap: &Heap, kind: Kind, class: Class) -> Option<&'static Record> {
    let mut space = heap.space.lock();
    if space.spare.is_empty() {
        sweep::sweep(&mut space, Heap::SWEEP_SLICE);
    }
    let record = space.empty_slab(kind, class)?;
    drop(space);
    if kind.is_scanned() {
        // SAFETY: no cell of it has been handed out.
        unsafe { memory::zero(record.block().span()) };
    }
    Some(record)
}

fn take_from(heap: &Heap, record: &Record, slots: &[Slot<usize>]) -> usize {
    let (slab, mut taken) = (record.block(), 0);
    heap.tables.set_young(slab, true);
    record.released_pages.set(0);
    for (group, mask) in masks(0..slab.cells()) {
        let word = &heap.tables.group(slab, group).allocated;
        let mut allocated = word.load(Relaxed);
        for (bit, slot) in ones(!allocated & mask).zip(&slots[taken..]) {
            slot.set(slab.cell(group * GROUP_CELLS + bit).start);
            allocated |= 1 << bit;
            taken += 1;
        }
        word.store(allocated, Release);
        if taken == slots.len() {
            break;
        }
    }
    record.used.set(record.used.get() + taken as u16);
    taken
}

/// Frees cells.
///
/// # Safety
/// Each came from [`take_owned`] with this kind and class, is not used again, and is zero
/// if the kind is scanned.
pub unsafe fn return_owned(heap: &Heap, kind: Kind, class: Class, slots: &[Slot<usize>]) {
    let mut partial = pool(heap, kind, class).lock();
    for address in slots.iter().map(Slot::get) {
        let cell = Cell::at(Block::slab(address & !(GRANULE - 1), kind, class), address);
        // SAFETY: by the caller's promise.
        unsafe { return_group(heap, &mut partial, cell.block, cell.group(), cell.bit(), 1) };
    }
    heap.owned.subtract(slots.len() * class.size());
}

/// A full slab goes back in its pool once it has `least_free` free cells.
///
/// # Safety
/// As for [`return_owned`]; `partial` is the slab's pool.
#[inline]
unsafe fn return_group(
    heap: &Heap,
    partial: &mut SlabList,
    slab: Block,
    group: usize,
    cells: u64,
    least_free: usize,
) {
    heap.tables.unmark_freed(slab, group, cells);
    let word = &heap.tables.group(slab, group).allocated;
    word.store(word.load(Relaxed) & !cells, Release);
    // SAFETY: the slab has a cell in use, so it exists.
    let record = unsafe { heap.tables.records.get(slab.start) };
    (record.used).set(record.used.get() - cells.count_ones() as u16);
    if !record.is_on_a_list() && slab.cells() - usize::from(record.used.get()) >= least_free {
        partial.push_back(record);
    }
    // The last slab stays, or a thread that takes and returns one cell would make and clear a slab each time.
    if record.used.get() > 0 || partial.front().peek_next().is_null() {
        heap.tables.empty_pages.suspect(slab);
    } else {
        // SAFETY: it is empty, so it is on this list.
        unsafe { partial.cursor_mut_from_ptr(record) }.remove();
        heap.space.lock().retire(record);
    }
}

/// Clears and frees cells of an owned block, given as the bits of each group.
///
/// # Safety
/// They are allocated, and are not used again.
pub unsafe fn free_owned_cells(heap: &Heap, block: Block, cells: &[u64; MAX_GROUPS]) {
    let count = bits::count(*cells);
    let class = match block.class() {
        _ if count == 0 => return,
        // SAFETY: by the caller's promise.
        None => return unsafe { free_large_owned(heap, block.start) },
        Some(class) => class,
    };
    let mut rest = 0..block.cells();
    while block.kind.is_scanned()
        && let Some(stretch) = first_stretch(rest.clone(), |group| cells[group], usize::MAX)
    {
        rest.start = stretch.end;
        // SAFETY: by the caller's promise.
        unsafe { memory::zero(block.span_of(stretch)) };
    }
    let least_free = block.cells() / ROOMY;
    let mut partial = pool(heap, block.kind, class).lock();
    for (group, &bits) in cells.iter().enumerate().filter(|&(_, &bits)| bits != 0) {
        // SAFETY: by the caller's promise, and they have been cleared.
        unsafe { return_group(heap, &mut partial, block, group, bits, least_free) };
    }
    heap.owned.subtract(count * class.size());
}

/// Allocates a large owned block.
pub fn allocate_large_owned(heap: &Heap, kind: Kind, layout: Layout) -> Option<Fresh> {
    let layout = Layout::from_size_align(owned_size(layout), layout.align()).ok()?;
    let fresh = heap.space.lock().allocate_large(kind, layout, usize::MAX)?;
    heap.owned.add(fresh.span.len());
    heap.make_up_for_growth();
    Some(fresh)
}

/// Resizes a large owned block in place, if it can, and returns the part that is new.
///
/// # Safety
/// The caller owns the block, and `size` is from [`owned_size`].
pub unsafe fn resize_large_owned(heap: &Heap, block: Block, size: usize) -> Option<Fresh> {
    let fresh = heap.space.lock().resize_large(block.start, size)?;
    heap.owned.add(fresh.span.len());
    note_freed(heap, block.cell_size.saturating_sub(size));
    heap.make_up_for_growth();
    Some(fresh)
}

/// Copies `bytes` from an owned block that is about to be freed. A huge one goes back to the OS as it is
/// read, so that the two never take twice the memory.
///
/// # Safety
/// The caller owns that many bytes at each address, and nothing reads those at `from` again.
#[inline]
pub unsafe fn move_contents(from: usize, to: usize, bytes: usize) {
    const STEP: usize = 2 << 20;
    // SAFETY: by the caller's promise.
    let copy = |part: Range<usize>| unsafe {
        at::<u8>(to + (part.start - from)).copy_from_nonoverlapping(at(part.start), part.len())
    };
    let whole = from..from + bytes;
    if bytes < HUGE {
        return copy(whole);
    }
    for start in (from / STEP * STEP..whole.end).step_by(STEP) {
        let part = overlap(&(start..start + STEP), &whole);
        copy(part.clone());
        // SAFETY: by the caller's promise.
        unsafe { memory::release(part) };
    }
}

/// Frees a large owned block.
///
/// # Safety
/// The caller owns the block at `start`, and does not use it again.
pub unsafe fn free_large_owned(heap: &Heap, start: usize) {
    let mut space = heap.space.lock();
    // SAFETY: the block exists.
    let record = unsafe { heap.tables.records.get(start) };
    let size = record.block().cell_size;
    space.retire(record);
    drop(space);
    note_freed(heap, size);
}

/// Accounts for `size` bytes of a large block that are now free, and gives as many back if that is huge.
fn note_freed(heap: &Heap, size: usize) {
    heap.owned.subtract(size);
    if size >= HUGE {
        let mut left = size;
        heap.in_slices(|space| {
            let released = release::release(space, left.min(HUGE / 8));
            left = left.saturating_sub(released);
            released > 0 && left > 0
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::memory::Reservation;

    #[test]
    fn a_slab_that_collections_free_cells_in_waits_until_it_is_roomy() {
        let heap = Heap::new(&mut Reservation::new(32 << 20).unwrap(), 16 << 20);
        let (kind, class) = (Kind::OwnedScanned, Class::of_size(1024).unwrap());
        let slots = [const { Slot::new(0) }; 31];
        assert_eq!(take_owned(&heap, kind, class, &slots), slots.len());
        let slab = heap.block_at(slots[0].get()).unwrap();
        let is_listed_after = [0b1, 0b1111_1110].map(|bits| {
            let mut cells = [0; MAX_GROUPS];
            cells[0] = bits;
            // SAFETY: the cells have been taken, and are not used.
            unsafe { free_owned_cells(&heap, slab, &cells) };
            !pool(&heap, kind, class).lock().is_empty()
        });
        assert_eq!(is_listed_after, [false, true]);
    }
}
