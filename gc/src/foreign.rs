//! What `besom-libgc` needs beyond the public API. It is no part of that, and may change at any time.

use std::alloc::Layout;
use std::ops::Range;

use crate::heap::{Block, Cell, Class, GRAIN, Kind, Stage, release};
use crate::local::Cache;
use crate::platform::limits;
use crate::{client, collector, mutator, runtime, settings};

pub use crate::client::{Client, Tracer};
pub use crate::heap::CLASSES;
pub use crate::heap::read::words_in;
pub use crate::locks::{Critical, ForkLock, Lock};
pub use crate::platform::arch::{WORD, load_word};
pub use crate::platform::for_libgc::*;
pub use crate::platform::futex::{wait, wake_all};
pub use crate::platform::memory::{at, overlap};
pub use crate::platform::process::with_variable;
pub use crate::platform::text::{Lossy, Text, say};
pub use crate::runtime::{after_fork_in_child, after_fork_in_parent, before_fork};
pub use crate::stall::{Cause, Stall};

static TO_CACHE: Shortcut = Shortcut::closed();

/// Makes `client` a part of every collection. Call it once, before any allocation.
pub fn install(client: &'static dyn Client) {
    runtime::get();
    client::CLIENT.get_or_init(|| client);
    allow_suspension(
        || client::get().is_some_and(Client::is_suspended),
        || _ = client::get().map(Client::await_resumption),
    );
    TO_CACHE.open(Cache::place_of_current());
}

/// What an allocation holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    /// Any word may be a pointer. It begins as zeros.
    Words,
    /// No pointers.
    Bytes,
    /// Whatever [`Client::trace_described`] says. It begins as zeros, and is never uncollectable.
    Described,
}

impl Contents {
    /// How many sorts there are.
    pub const COUNT: usize = 3;

    #[inline(always)]
    fn kind(self) -> Kind {
        match self {
            Self::Words => Kind::Scanned,
            Self::Bytes => Kind::Atomic,
            Self::Described => Kind::Described,
        }
    }

    /// The layout for which the global allocator gives such memory.
    fn owned_layout(self, size: usize) -> Option<Layout> {
        Layout::from_size_align(size, if self == Self::Bytes { 1 } else { GRAIN }).ok()
    }
}

/// The number of the size class for `size`, unless that needs a large block.
#[inline(always)]
pub fn class_of(size: usize) -> Option<usize> {
    Class::of_size(size).map(Class::index)
}

/// The bytes that a successful allocation of `size` has.
#[inline]
pub fn granted_size(size: usize) -> usize {
    Class::of_size(size).map_or_else(|| size.next_multiple_of(GRAIN), Class::size)
}

/// The fast path alone. It fails before [`install`].
#[inline(always)]
pub fn allocate_quickly(contents: Contents, size: usize) -> Option<usize> {
    // SAFETY: it leads to the variable that points to the thread's cache.
    let cache = unsafe { *at::<&Cache>(TO_CACHE.follow()?) };
    let class = Class::of_size(size)?;
    cache.run(contents.kind(), class).take(class.size())
}

/// The fast path again, if [`allocate_quickly`] has failed only because the library came from `dlopen`.
#[inline(always)]
pub fn allocate_without_shortcut(contents: Contents, size: usize) -> Option<usize> {
    let class = Class::of_size(size).filter(|_| TO_CACHE.follow().is_none())?;
    (Cache::current().run(contents.kind(), class)).take(class.size())
}

/// Allocates an object, and collects if need be.
#[inline]
pub fn allocate(contents: Contents, size: usize) -> Option<usize> {
    allocate_aligned(contents, size, GRAIN)
}

/// The same at a multiple of `alignment`, which must be a power of two.
#[inline]
pub fn allocate_aligned(contents: Contents, size: usize, alignment: usize) -> Option<usize> {
    let layout = Layout::from_size_align(size, alignment.max(GRAIN)).ok()?;
    mutator::allocate(contents.kind(), layout).map(usize::from)
}

/// Also allocates the free cells that follow `object`, which has just been allocated with these
/// arguments, and returns where they end. It never collects.
#[inline]
pub fn extend(contents: Contents, object: usize, size: usize) -> usize {
    let end = object + granted_size(size);
    Class::of_size(size).map_or(end, |class| {
        Cache::current().run(contents.kind(), class).take_rest(end)
    })
}

/// Allocates an owned cell. It is a root, and counts toward the heap limit.
pub fn allocate_uncollectable(contents: Contents, size: usize) -> Option<usize> {
    let layout = contents.owned_layout(size)?;
    let fits = || settings::limit().is_none_or(|limit| usage().used + size <= limit);
    if !fits() {
        collect();
        fits().then_some(())?;
    }
    // This keeps `BESOM_DEBUG` from adding guards, which would need the size to be known when it is freed.
    let _section = settings::debug().then(Critical::enter);
    Some(mutator::owned::allocate(layout, false).expose_provenance()).filter(|&start| start != 0)
}

/// An allocated cell.
#[derive(Clone, Copy)]
pub struct Allocation {
    /// Its address.
    pub start: usize,
    /// Its granted size.
    pub size: usize,
    /// What it holds.
    pub contents: Contents,
    /// Whether a collection may free it.
    pub is_collected: bool,
    cell: Cell,
}

impl Allocation {
    #[inline(always)]
    fn of(cell: Cell) -> Self {
        let Block { kind, .. } = cell.block;
        Self {
            start: cell.span().start,
            size: cell.block.cell_size,
            contents: match kind {
                Kind::Described => Contents::Described,
                _ if kind.is_scanned() => Contents::Words,
                _ => Contents::Bytes,
            },
            is_collected: kind.is_collected(),
            cell,
        }
    }

    /// Its addresses.
    #[inline]
    pub fn span(self) -> Range<usize> {
        self.start..self.start + self.size
    }

    /// Whether it is marked. That means something only in a stop.
    #[inline(always)]
    pub fn is_marked(self) -> bool {
        runtime::get().heap.tables.is_marked(self.cell)
    }
}

/// The cell that has a byte at `address`. It may be one that has not been handed out, or swept.
#[inline(always)]
pub fn find(address: usize) -> Option<Allocation> {
    runtime::get().heap.cell_at(address).map(Allocation::of)
}

/// As [`find`], but quicker, and blind to large blocks.
#[inline(always)]
pub fn find_small(address: usize) -> Option<Allocation> {
    let tables = runtime::get().heap.tables;
    let cell = Cell::at(tables.slab_at(address)?, address);
    tables.is_allocated(cell).then(|| Allocation::of(cell))
}

/// The unmarked objects with these `contents`. That means something only in a stop.
pub fn unmarked(contents: Contents) -> impl Iterator<Item = Allocation> {
    // The list has to outlive this call, so it is a part of a constant one.
    let kinds = std::slice::from_ref(&Kind::ALL[contents.kind() as usize]);
    let cells = (runtime::get().heap).cells_among(kinds, |group, _| group.unmarked());
    cells.map(Allocation::of)
}

/// Whether `address` is in a cell that no collection has found dead. The caller must hold stops off.
pub fn has_survived(address: usize) -> bool {
    let heap = runtime::get().heap;
    let space = heap.space.lock();
    if heap.tables.era().stage == Stage::Terminated {
        return find(address).is_some_and(|cell| !cell.is_collected || cell.is_marked());
    }
    drop(space);
    heap.undead_cell_at(address).is_some()
}

/// Every such cell, but for those that threads have yet to hand out. The caller must hold stops off.
pub fn survivors() -> impl Iterator<Item = Allocation> {
    let runtime = runtime::get();
    let in_block = |block: Block| {
        // Only one thread at a time allocates from a slab.
        let run = runtime.caches.runs().find(|run| run.is_in(block));
        (0..block.cells())
            .map(move |index| block.cell(index).start)
            .filter(move |start| !run.is_some_and(|run| run.holds(*start)) && has_survived(*start))
            .filter_map(move |start| find(start).filter(|cell| cell.start == start))
    };
    runtime.heap.blocks_among(&Kind::ALL).flat_map(in_block)
}

/// Frees an uncollectable cell or a large object. If a collection is under way, the latter is left to die.
///
/// # Safety
/// Nothing uses it again.
pub unsafe fn free(allocation: Allocation) {
    let (runtime, Allocation { start, size, .. }) = (runtime::get(), allocation);
    if !allocation.is_collected {
        let layout = (allocation.contents.owned_layout(size)).expect("it was allocated");
        // SAFETY: that layout leads to the cell's kind and class, and the caller gives it up.
        return unsafe { mutator::owned::free(start, layout) };
    }
    // The client may have a described one on a list until the marks are cleared.
    let is_freeable = class_of(size).is_none() && allocation.contents != Contents::Described;
    if is_freeable {
        runtime.collector.unless_collecting(|| {
            // SAFETY: it is a large block, and the caller gives it up.
            unsafe { release::free_large(runtime.heap, start) };
            (runtime.collector.pacer).consult(|policy, facts| policy.refund(size, facts));
        });
    }
}

/// Does a full collection, unless the client has disabled them.
pub fn collect() {
    let runtime = runtime::get();
    runtime.collector.collect();
    runtime.heap.finish_sweep();
}

/// Runs `body` with the world stopped, between two collections. It must not allocate, nor wait for
/// anything but a [`Lock`]. The error is why the world could not be stopped.
pub fn while_stopped(mut body: impl FnMut()) -> Result<(), impl std::fmt::Display> {
    let collector = runtime::get().collector;
    collector.see_client_cycle_through();
    collector.inspect(|_| body())
}

/// Starts a collection if one is due, or helps one along. Returns whether one is still under way.
pub fn collect_a_little() -> bool {
    runtime::get().collector.advance()
}

/// Gives all the free memory back to the OS.
pub fn release_free_memory() {
    release::release_all(runtime::get().heap);
}

/// Bytes of the heap.
pub struct Usage {
    /// Those that take memory.
    pub resident: usize,
    /// Those in blocks that are in use, or not yet swept.
    pub used: usize,
}

/// How much of the heap is in use.
pub fn usage() -> Usage {
    let heap = &runtime::get().heap;
    Usage {
        resident: heap.tables.residency.bytes(),
        used: heap.space.lock().used_bytes(),
    }
}

/// Bytes of collected objects that have ever been allocated.
pub fn allocated_bytes() -> usize {
    runtime::get().caches.allocated_bytes() as usize
}

/// The most that the heap may hold.
pub fn limit() -> usize {
    runtime::get().heap.limit()
}

/// Every address that the heap may ever use. No object is at the first.
pub fn reserved() -> Range<usize> {
    runtime::get().heap.tables.reserved()
}

/// The addresses that it has grown over.
#[inline]
pub fn grown() -> Range<usize> {
    runtime::get().heap.tables.grown()
}

/// How many threads may mark beside the one that collects.
pub fn marking_helpers() -> usize {
    (client::markers().unwrap_or_else(limits::processors) - 1).min(collector::MAX_HELPERS)
}

/// Whether `BESOM_DEBUG` is on.
#[inline]
pub fn is_debugging() -> bool {
    settings::debug()
}

/// Whether `BESOM_LOG` is on.
pub fn is_logging() -> bool {
    runtime::get();
    settings::log()
}
