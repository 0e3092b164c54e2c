//! The global allocator. Its blocks are *owned*: traced through, and freed only by their owner.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::thread;
use crate::counts::Maker;
use crate::debug::checks;
use crate::heap::{
    self, Block, Class, GRAIN, GRANULE, Heap, Kind, Tables, owned, owned_size, quarantine, shelves,
};
use crate::local::Cache;
use crate::locks::Critical;
use crate::platform::arch::WORD;
use crate::platform::memory::{self, at};
use crate::{runtime, settings};

/// After a thread has taken this many owned bytes, its next collected allocation is a safepoint.
/// A small `Gc<Vec<u8>>` may stand for a great deal of memory.
const SAFEPOINT_INTERVAL: usize = 256 << 10;

/// The heap, as Rust's allocator.
struct Owned;

#[cfg_attr(feature = "global-allocator", global_allocator)]
#[cfg_attr(not(feature = "global-allocator"), expect(dead_code))]
static ALLOCATOR: Owned = Owned;

/// A handle is aligned to a word, so memory that is not cannot hold one.
#[inline(always)]
fn kind_of(layout: Layout) -> Kind {
    if layout.align() >= WORD {
        Kind::OwnedScanned
    } else {
        Kind::OwnedAtomic
    }
}

/// Whether `BESOM_DEBUG` puts guards around such memory. A counted cell has to start with its header.
fn is_checkable(kind: Kind) -> bool {
    kind != Kind::Counted
}

/// Scanned memory always comes zeroed; `zeroed` asks the same of large atomic blocks.
#[inline(always)]
pub fn allocate(layout: Layout, zeroed: bool) -> *mut u8 {
    let kind = kind_of(layout);
    allocate_of_kind(kind, layout, zeroed || kind.is_scanned())
}

/// As [`allocate`], for any owned kind. But a large block of the global allocator is only sure to be zero if `zeroed`.
#[inline(always)]
pub fn allocate_of_kind(kind: Kind, layout: Layout, zeroed: bool) -> *mut u8 {
    if let Some(class) = Class::of(layout)
        && let Some(cell) = Cache::current().magazine(kind, class).pop()
    {
        return at(cell);
    }
    allocate_slowly(kind, layout, zeroed).map_or(ptr::null_mut(), at)
}

#[cold]
#[inline(never)]
fn allocate_slowly(kind: Kind, layout: Layout, zeroed: bool) -> Option<usize> {
    let runtime = runtime::get();
    let cache = thread::attach(runtime.caches)?;
    // What a destructor frees comes back only by collection, however much it goes through.
    if cache.is_dropping.get() && !Critical::is_entered() {
        cache.is_dropping.set(false);
        runtime.collector.keep_pace(0);
        cache.is_dropping.set(true);
    }
    let attempt = || take(runtime.heap, cache, kind, layout, zeroed);
    let fits = || layout.size() <= runtime.heap.tables.reserved().len();
    let start =
        attempt().or_else(|| fits().then(|| runtime.collector.make_room_for_owned(attempt))?);
    pay_debt(cache);
    start
}

fn take(
    heap: &'static Heap,
    cache: &Cache,
    kind: Kind,
    layout: Layout,
    zeroed: bool,
) -> Option<usize> {
    if settings::debug() && is_checkable(kind) {
        cache.empty_magazines(heap);
        charge(cache, layout.size());
        return checks::allocate(heap, kind, layout, zeroed);
    }
    if let Some(class) = Class::of(layout) {
        let Some(magazine) = cache.magazine_to_stock(kind, class) else {
            let slot = [Cell::new(0)];
            let taken = owned::take_owned(heap, kind, class, &slot);
            charge(cache, taken * class.size());
            return (taken > 0).then(|| slot[0].get());
        };
        cache.tables.set(Some(heap.tables));
        charge(cache, magazine.refill(heap, kind, class) * class.size());
        let remembered = runtime::get().collector.remembered;
        return (magazine.pop()).inspect(|&cell| remembered.expect_writes(cell));
    }
    if let Some(block) = shelves::take(heap, cache.number(), kind, layout) {
        if zeroed {
            // SAFETY: the block has just been allocated.
            unsafe { memory::zero(block.span()) };
        }
        charge(cache, block.cell_size);
        return Some(block.start);
    }
    let fresh = owned::allocate_large_owned(heap, kind, layout)?;
    if zeroed || kind == Kind::Counted {
        fresh.zero();
    } else if kind.is_scanned() {
        fresh.zero_litter(heap.tables);
    }
    charge(cache, fresh.span.len());
    Some(fresh.span.start)
}

fn charge(cache: &Cache, bytes: usize) {
    cache.owned_debt.set(cache.owned_debt.get() + bytes);
}

/// Tells the collector what the thread has taken. That may allocate, so the caller has finished with the cache.
fn pay_debt(cache: &Cache) {
    if cache.owned_debt.get() < SAFEPOINT_INTERVAL {
        return;
    }
    let has_safepoints = cache.allocated.load(Relaxed) > 0 || cache.maker() != Maker::NONE;
    if has_safepoints {
        cache.call_to_safepoint();
    }
    (runtime::get().collector).keep_pace_with_owned(cache.owned_debt.take());
}

/// # Safety
/// As for [`GlobalAlloc::dealloc`].
#[inline(always)]
pub unsafe fn free(start: usize, layout: Layout) {
    // SAFETY: the caller's promise is the same.
    unsafe { free_of_kind(start, kind_of(layout), layout) }
}

/// # Safety
/// The caller gives up what [`allocate_of_kind`] gave for this kind and layout.
#[inline(always)]
pub unsafe fn free_of_kind(start: usize, kind: Kind, layout: Layout) {
    let Some(class) = Class::of(layout) else {
        // SAFETY: the caller's promise is the same.
        return unsafe { free_slowly(start, kind, layout) };
    };
    let cache = Cache::current();
    if cache.is_dropping.get() {
        return match cache.tables.get().filter(|_| !settings::has_debugged()) {
            Some(tables) => quarantine::admit(tables, cell_at(start, kind, class)),
            // SAFETY: the caller's promise is the same.
            None => unsafe { free_in_destructor(start, kind, layout) },
        };
    }
    let magazine = cache.magazine(kind, class);
    // SAFETY: the caller gives the cell up, and only this thread can take it from the magazine.
    unsafe {
        // Nothing is written until the push has succeeded, so that debugging finds a block as it was.
        if magazine.push(start) {
            clear(start, kind, layout);
            unmark(cache.tables.get(), start, kind, class);
        } else {
            free_slowly(start, kind, layout);
        }
    }
}

/// # Safety
/// As for [`free_of_kind`].
#[inline(never)]
unsafe fn free_in_destructor(start: usize, kind: Kind, layout: Layout) {
    let heap = runtime::get().heap;
    if settings::has_debugged() && is_checkable(kind) {
        // SAFETY: the caller gives the block up.
        return unsafe { checks::free(heap, start, kind, layout, true) };
    }
    Cache::attached().inspect(|cache| cache.tables.set(Some(heap.tables)));
    let cell = match Class::of(layout) {
        Some(class) => cell_at(start, kind, class),
        None => heap::Cell::at(heap.tables.large.starting_at(start), start),
    };
    quarantine::admit(heap.tables, cell);
}

/// The cell of a slab that starts at `start`.
#[inline(always)]
fn cell_at(start: usize, kind: Kind, class: Class) -> heap::Cell {
    heap::Cell::at(Block::slab(start & !(GRANULE - 1), kind, class), start)
}

/// Keeps a scanned cell that is going to be used again from passing on its mark.
#[inline(always)]
fn unmark(tables: Option<&Tables>, start: usize, kind: Kind, class: Class) {
    if let Some(tables) = tables.filter(|_| kind.is_scanned()) {
        let cell = cell_at(start, kind, class);
        tables.unmark_freed(cell.block, cell.group(), cell.bit());
    }
}

/// Leaves a cell zero, if it is scanned.
///
/// # Safety
/// The cell was allocated for `layout`, and has been given up.
#[inline(always)]
unsafe fn clear(cell: usize, kind: Kind, layout: Layout) {
    if kind.is_scanned() {
        let size = (layout.size() + GRAIN - 1) & !(GRAIN - 1);
        // SAFETY: by the caller's promise; a cell's size is a multiple of the grain.
        unsafe { memory::zero(cell..cell + size) };
    }
}

/// # Safety
/// As for [`free_of_kind`].
#[cold]
#[inline(never)]
unsafe fn free_slowly(start: usize, kind: Kind, layout: Layout) {
    if Cache::current().is_dropping.get() {
        // SAFETY: the caller's promise is the same.
        return unsafe { free_in_destructor(start, kind, layout) };
    }
    let heap = runtime::get().heap;
    if settings::has_debugged() && is_checkable(kind) {
        Cache::current().empty_magazines(heap);
        // SAFETY: the caller gives the block up.
        return unsafe { checks::free(heap, start, kind, layout, false) };
    }
    let Some(class) = Class::of(layout) else {
        let block = heap.tables.large.starting_at(start);
        // SAFETY: the caller gives the block up.
        unsafe {
            match shelves::are_for(kind, block.cell_size) {
                true => shelves::put(heap, Cache::current().number(), block),
                false => owned::free_large_owned(heap, start),
            }
        }
        return runtime::get().collector.note_owned_traffic(layout.size());
    };
    // SAFETY: the caller gives the cell up.
    unsafe { clear(start, kind, layout) };
    unmark(Some(heap.tables), start, kind, class);
    // A thread without a cache may be ending, and would then never give a new one up.
    let is_kept = Cache::attached().is_some_and(|cache| {
        let magazine = cache.magazine_to_stock(kind, class);
        magazine.is_some_and(|magazine| {
            cache.tables.set(Some(heap.tables));
            magazine.make_room(heap, kind, class);
            magazine.push(start)
        })
    });
    if !is_kept {
        // SAFETY: the cell is free, and cleared if it is scanned.
        unsafe { owned::return_owned(heap, kind, class, &[Cell::new(start)]) };
    }
    runtime::get().collector.note_owned_traffic(class.size());
}

/// Whether a freed block has to stay as it is: it is checked, or it may be borrowed.
#[inline(always)]
fn keeps_freed_blocks() -> bool {
    settings::has_debugged() | Cache::current().is_dropping.get()
}

/// Makes the allocation fit `new` where it is, and returns whether that worked.
///
/// # Safety
/// The caller owns the allocation of `old` at `start`, and `new` has the same alignment.
#[inline]
unsafe fn resize(start: usize, old: Layout, new: Layout) -> bool {
    let is_scanned = kind_of(old).is_scanned();
    let granted = match (Class::of(old), Class::of(new)) {
        // SAFETY: the caller's promise is the same.
        (None, None) if unsafe { resize_large(start, old, new) } => owned_size(new),
        (Some(before), Some(after)) if before == after => after.size(),
        _ => return false,
    };
    if is_scanned && new.size() < old.size() {
        // SAFETY: the caller gives up the end of its allocation.
        unsafe { memory::zero(start + new.size()..start + old.size().min(granted)) };
    }
    true
}

/// # Safety
/// As for [`resize`], and both layouts are those of large blocks.
#[inline(never)]
unsafe fn resize_large(start: usize, old: Layout, new: Layout) -> bool {
    let heap = runtime::get().heap;
    let (block, size) = (heap.tables.large.starting_at(start), owned_size(new));
    if (owned_size(old)..=block.cell_size).contains(&size) {
        return true;
    }
    // SAFETY: by the caller's promise.
    let Some(added) = (unsafe { owned::resize_large_owned(heap, block, size) }) else {
        return false;
    };
    if kind_of(old).is_scanned() {
        added.zero_litter(heap.tables);
    }
    if let Some(cache) = Cache::attached() {
        charge(cache, added.span.len());
        pay_debt(cache);
    }
    (runtime::get().collector).note_owned_traffic(block.cell_size.saturating_sub(size));
    true
}

// SAFETY: every cell or block fits its layout, and is handed out to one owner at a time. A layout
// always leads to the same kind and class, so it is freed to where it came from.
unsafe impl GlobalAlloc for Owned {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        allocate_of_kind(kind_of(layout), layout, false)
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let start = allocate(layout, true);
        if !start.is_null() && !kind_of(layout).is_scanned() && Class::of(layout).is_some() {
            // SAFETY: it has just been allocated.
            unsafe { start.write_bytes(0, layout.size()) };
        }
        start
    }

    #[inline]
    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        unsafe { free(start.addr(), layout) }
    }

    unsafe fn realloc(&self, start: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that this is a valid layout.
        let new = unsafe { Layout::from_size_align_unchecked(size, old.align()) };
        let is_kept = keeps_freed_blocks();
        // SAFETY: the caller owns the allocation.
        if !is_kept && unsafe { resize(start.addr(), old, new) } {
            return at(start.addr());
        }
        let moved = allocate_of_kind(kind_of(new), new, false);
        let bytes = size.min(old.size());
        if !moved.is_null() {
            // SAFETY: both allocations are that long, and the caller gives up the old one.
            unsafe {
                if is_kept {
                    moved.copy_from_nonoverlapping(start, bytes);
                } else {
                    owned::move_contents(start.expose_provenance(), moved.addr(), bytes);
                }
                free(start.addr(), old);
            }
        }
        moved
    }
}
