//! The raw interface: untyped memory, for language runtimes and unsafe code.

use std::alloc::Layout;
use std::fmt;
use std::panic::Location;

use besom_alloc::Corruption;

use crate::debug::names::Place;
use crate::heap::{GRAIN, Kind, quarantine, verify};
use crate::mutator::{self, destructors, safepoint, thread};
use crate::platform::arch;
use crate::platform::memory::at;
use crate::runtime;
use crate::stall::Stall;

#[inline(always)]
fn allocate<N: AsRef<str>>(
    kind: Kind,
    size: usize,
    place: Place,
    name: impl FnOnce() -> N,
) -> *mut u8 {
    let object = Layout::from_size_align(size, GRAIN)
        .ok()
        .and_then(|layout| mutator::allocate_named(kind, layout, place, name));
    at(object.map_or(0, usize::from))
}

/// Allocates `size` bytes that live for as long as something points into them. They are zeroed,
/// 16-byte aligned, and scanned for pointers. Returns null if memory is out even after a collection.
///
/// Like any collected allocation, this may collect, and may run this thread's due destructors.
///
/// ```
/// let pair = besom::gc_alloc(16).cast::<*mut u8>();
/// // SAFETY: the pair has room for two pointers.
/// let child = unsafe {
///     pair.write(besom::gc_alloc(100).add(40));
///     besom::collect();
///     pair.read()
/// };
/// assert!(besom::is_ptr(child.addr()).is_some_and(|object| object.size() >= 100));
/// ```
#[inline(always)]
#[track_caller]
pub fn gc_alloc(size: usize) -> *mut u8 {
    allocate(Kind::Scanned, size, Some(Location::caller()), || "")
}

/// As [`gc_alloc`], for memory that holds no pointers: it is never scanned, and is not zeroed.
#[inline(always)]
#[track_caller]
pub fn gc_alloc_atomic(size: usize) -> *mut u8 {
    allocate(Kind::Atomic, size, Some(Location::caller()), || "")
}

/// As [`gc_alloc`] and then [`name_object`](crate::name_object), but with no flag to test: while nothing
/// is being named, it is exactly as fast as `gc_alloc`.
///
/// ```
/// let pair = besom::gc_alloc_named(16, || "pair");
/// assert!(besom::is_ptr(pair.addr()).is_some());
/// ```
#[inline(always)]
pub fn gc_alloc_named<N: AsRef<str>>(size: usize, name: impl FnOnce() -> N) -> *mut u8 {
    allocate(Kind::Scanned, size, None, name)
}

/// A collected object. While this exists, it keeps the object alive.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Object {
    start: usize,
    size: usize,
}

impl Object {
    /// Its first byte. For a [`Gc`](crate::Gc) with a destructor, a header comes before the value.
    pub fn start(self) -> *mut u8 {
        at(self.start)
    }

    /// Its size in bytes: what was asked for, rounded up.
    pub fn size(self) -> usize {
        self.size
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Object")
            .field("start", &self.start())
            .field("size", &self.size)
            .finish()
    }
}

/// The collected object that has a byte at `address`, if there is one. Free memory, the memory of a
/// `Box` or `Vec`, and what the last collection freed are not objects, swept or not.
pub fn is_ptr(address: usize) -> Option<Object> {
    let (heap, mut caches) = (runtime::get().heap, runtime::get().caches.iter());
    let cell = (heap.undead_cell_at(address)).filter(|cell| cell.block.kind.is_collected())?;
    let is_unused = |class| caches.any(|cache| cache.run(cell.block.kind, class).holds(address));
    (!cell.block.class().is_some_and(is_unused)).then(|| Object {
        start: cell.span().start,
        size: cell.block.cell_size,
    })
}

/// Does a whole collection that begins after the call, then runs this thread's due destructors.
/// It also waits, for a second at most, for those that Besom's own thread is to run. If they free a
/// large part of the heap, it does another collection, since only that makes the memory reusable.
///
/// Collections start by themselves, so a program needs this only to have garbage go now.
pub fn collect() {
    // Or what the caller's earlier calls have left on the stack would show through the gaps in the next frames.
    arch::scrub();
    collect_and_drop();
}

#[inline(never)]
fn collect_and_drop() {
    /// With less than this in quarantine, the next collection is soon enough.
    const WORTH_ANOTHER: usize = 8 << 20;
    let (runtime, _stall) = (runtime::get(), Stall::joining("collect"));
    for _ in 0..2 {
        let dropped_before = runtime.caches.dropper.dropped();
        runtime.collector.collect();
        runtime.heap.finish_sweep();
        safepoint::run_callbacks(runtime.history);
        let dropped = thread::attach(runtime.caches).map_or(0, |cache| {
            destructors::run_all_and_wait(runtime.caches, cache)
        });
        let heap = runtime.heap;
        if dropped == 0 && runtime.caches.dropper.dropped() == dropped_before
            || quarantine::bytes(heap) < WORTH_ANOTHER.max(heap.tables.residency.bytes() / 4)
        {
            break;
        }
    }
}

/// Checks the heap's boundary tags, tree, tables and lists, and returns the first fault.
pub fn verify() -> Result<(), Corruption> {
    verify::verify(runtime::get().heap)
}
