//! Shelves: large owned blocks that have been freed, and wait for the next allocation of about their size.
//!
//! Reusing one takes neither the heap's lock nor the time to clear it. Each thread uses one shelf, which
//! it seldom has to share. A shelved block is still allocated, so it goes back to the heap at the start
//! of each collection, and before the heap would take new memory.

use std::alloc::Layout;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::Heap;
use super::block::{Block, Kind};
use super::class::{HUGE, MAX_CELL, MAX_SHELVED, STEPS_PER_DOUBLING, owned_size};
use super::read::words_in;
use super::space::Space;
use super::tables::Tables;
use crate::locks::{ForkLock, Lock};
use crate::platform::memory::{self, PAGE, Reservation, Zeroed, at};

const SHELVES: usize = 32;
/// How many sizes of block a shelf has stacks for.
const SIZES: usize = (MAX_SHELVED / MAX_CELL).ilog2() as usize * STEPS_PER_DOUBLING + 1;
/// A request takes a block of its own size or one of the next few, up to two fifths larger. Otherwise a
/// shelf would need some blocks of every size.
const SIZES_TRIED: usize = 4;
/// The most that one shelf holds.
const CAPACITY: usize = 1 << 20;
/// The counts that all threads share are told only of changes of this size, or threads would wait for them.
const REPORT_STEP: usize = 256 << 10;
/// The heap takes new memory although the shelves hold this much, and a sixteenth of what is in use.
const TOLERATED: usize = 4 << 20;

/// A stack of blocks for each kind and size. The first word of a block has the address of the next,
/// inverted so that it does not look like a pointer. The second has its size, which is quicker to read there than in the tables.
struct Shelf {
    tops: [[usize; SIZES]; 2],
    bytes: usize,
    /// How many bytes the shared counts take it to hold.
    reported: usize,
}

#[repr(align(128))]
struct LockedShelf(Lock<Shelf>);

// SAFETY: integers. That is a free lock around an empty shelf.
unsafe impl Zeroed for LockedShelf {}

/// All the shelves. The heap's lock is taken before a shelf's, never after.
pub struct Shelves {
    all: &'static [LockedShelf],
    /// The sum of what they have reported.
    bytes: &'static AtomicUsize,
}

impl Shelves {
    pub(super) fn new(reservation: &mut Reservation) -> Self {
        Self {
            all: reservation.table(SHELVES),
            bytes: &reservation.table(1)[0],
        }
    }

    /// Whether they hold too much for a heap that has `used` bytes in use to grow.
    pub(super) fn are_too_full(&self, used: usize) -> bool {
        self.bytes.load(Relaxed) > TOLERATED + used / 16
    }

    pub(super) fn locks(&self) -> impl Iterator<Item = &dyn ForkLock> {
        self.all.iter().map(|shelf| &shelf.0 as &dyn ForkLock)
    }
}

impl Shelf {
    /// The stacks for `size` and each larger size.
    #[inline]
    fn tops_from(&mut self, kind: Kind, size: usize) -> &mut [usize] {
        let power = size.ilog2();
        let step = (size >> (power - STEPS_PER_DOUBLING.ilog2())) % STEPS_PER_DOUBLING;
        let index = (power - MAX_CELL.ilog2()) as usize * STEPS_PER_DOUBLING + step;
        &mut self.tops[usize::from(kind.is_scanned())][index..]
    }
}

/// Whether large blocks of this kind and size are freed by [`put`].
#[inline]
pub fn are_for(kind: Kind, size: usize) -> bool {
    matches!(kind, Kind::OwnedScanned | Kind::OwnedAtomic) && size < HUGE
}

/// Whether an owned allocation for `layout` can have been given `block`, or a cell of it.
pub fn can_serve(block: Block, layout: Layout) -> bool {
    let size = owned_size(layout);
    block.cell_size == size
        || (MAX_CELL + 1..MAX_SHELVED).contains(&size)
            && (size..2 * size).contains(&block.cell_size)
}

/// Takes a large block for `layout` from the shelf of thread number `thread`. It is not cleared.
#[inline]
pub fn take(heap: &Heap, thread: usize, kind: Kind, layout: Layout) -> Option<Block> {
    let size =
        Some(owned_size(layout)).filter(|&size| size <= MAX_SHELVED && are_for(kind, size))?;
    let mut shelf = heap.tables.shelves.all[thread % SHELVES].0.lock();
    let mut tops = shelf.tops_from(kind, size).iter_mut().take(SIZES_TRIED);
    let top = tops.find(|top| **top != 0 && **top & (layout.align() - 1) == 0)?;
    // SAFETY: the block is on the shelf, so it begins with the link and its size.
    let [link, size] = unsafe { at::<[usize; 2]>(*top).replace([0; 2]) };
    let block = Block::large(std::mem::replace(top, !link), kind, size);
    shelf.bytes -= block.cell_size;
    if shelf.reported > shelf.bytes + REPORT_STEP {
        report(heap.tables, &mut shelf);
    }
    Some(block)
}

/// Wipes a block, and puts it on that shelf, or back in the heap if it is too large.
///
/// # Safety
/// The caller owns a large block of a kind and size that shelves [are for](are_for), and does not use it again.
#[inline]
pub unsafe fn put(heap: &Heap, thread: usize, block: Block) {
    let (start, size) = (block.start, block.cell_size);
    if block.kind.is_scanned() {
        // SAFETY: by the caller's promise.
        unsafe { wipe_pointers(heap, start, size) };
    }
    if size > MAX_SHELVED {
        // SAFETY: the block exists.
        let record = unsafe { heap.tables.records.get(start) };
        heap.space.lock().free_wiped(record);
        return heap.owned.subtract(size);
    }
    let lock = &heap.tables.shelves.all[thread % SHELVES].0;
    let mut shelf = lock.lock();
    if shelf.bytes + size > CAPACITY {
        drop(shelf);
        empty(&mut heap.space.lock(), lock);
        shelf = lock.lock();
    }
    let next = std::mem::replace(&mut shelf.tops_from(block.kind, size)[0], start);
    // SAFETY: by the caller's promise.
    unsafe { at::<[usize; 2]>(start).write([!next, size]) };
    shelf.bytes += size;
    if shelf.bytes > shelf.reported + REPORT_STEP {
        report(heap.tables, &mut shelf);
    }
}

/// Keeps a list or table of pointers from passing them on to the block's next owner, at no cost to
/// numbers or to unused capacity: if the block begins with a pointer, it is cleared up to its first empty
/// page. A pointer that this misses is a stale word like any other.
///
/// # Safety
/// As for [`put`].
unsafe fn wipe_pointers(heap: &Heap, start: usize, size: usize) {
    /// How much of the block counts as its beginning.
    const BEGINNING: usize = 256;
    let (pointers, end) = (heap.tables.reserved(), start + size);
    // SAFETY: all these ranges lie in the block.
    unsafe {
        if words_in(start..start + BEGINNING).any(|word| pointers.contains(&word)) {
            let is_empty =
                |&page: &usize| words_in(page..end.min(page + PAGE)).all(|word| word == 0);
            memory::zero(start..(start..end).step_by(PAGE).find(is_empty).unwrap_or(end));
        }
    }
}

/// Returns the blocks of every shelf to the heap.
pub(super) fn empty_all(space: &mut Space) {
    let shelves = space.tables.shelves.all;
    shelves.iter().for_each(|shelf| empty(space, &shelf.0));
}

fn empty(space: &mut Space, shelf: &Lock<Shelf>) {
    let (tables, mut shelf) = (space.tables, shelf.lock());
    if shelf.bytes == 0 && shelf.reported == 0 {
        return;
    }
    for top in shelf.tops.as_flattened_mut() {
        while *top != 0 {
            // SAFETY: the block is on the shelf, so it exists, and its first word is the link.
            let (record, link) = unsafe { (tables.records.get(*top), at::<usize>(*top).read()) };
            space.free_wiped(record);
            *top = !link;
        }
    }
    report(tables, &mut shelf);
    tables.shelves.bytes.fetch_sub(shelf.bytes, Relaxed);
    (shelf.bytes, shelf.reported) = (0, 0);
}

/// Brings the shared counts up to date. What is on a shelf does not count as owned.
fn report(tables: &Tables, shelf: &mut Shelf) {
    let before = std::mem::replace(&mut shelf.reported, shelf.bytes);
    (tables.shelves.bytes).fetch_add(shelf.bytes.wrapping_sub(before), Relaxed);
    match shelf.bytes.checked_sub(before) {
        Some(shelved) => tables.owned.subtract(shelved),
        None => tables.owned.add(before - shelf.bytes),
    }
}
