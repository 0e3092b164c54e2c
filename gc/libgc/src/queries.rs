//! Questions about objects and about the heap. None takes the allocation lock but `GC_dump`, so the
//! program's callbacks may ask them.

use std::ffi::{c_int, c_uint};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use besom::foreign::{self, WORD, say};

use crate::client::{COLLECTIONS, REGISTRY};
use crate::{control, free, hooks};

/// The version of the headers that this library follows: 8.2.2.
const VERSION: c_uint = 0x08_02_02;

#[unsafe(no_mangle)]
static GC_least_plausible_heap_addr: AtomicUsize = AtomicUsize::new(usize::MAX);
#[unsafe(no_mangle)]
static GC_greatest_plausible_heap_addr: AtomicUsize = AtomicUsize::new(0);

/// Bytes of allocations that the collector does not count: uncollectable objects, and reused cells.
static OTHER_BYTES: AtomicUsize = AtomicUsize::new(0);
/// [`total_bytes`] at the last collection.
static TOTAL_AT_COLLECTION: AtomicUsize = AtomicUsize::new(0);

/// Sets the bounds of the heap, which never change. Neither is inside an object.
pub fn publish_bounds() {
    GC_least_plausible_heap_addr.store(foreign::reserved().start, Relaxed);
    GC_greatest_plausible_heap_addr.store(foreign::reserved().end, Relaxed);
}

/// Adds to [`OTHER_BYTES`].
#[inline]
pub fn add_to_total(bytes: usize) {
    OTHER_BYTES.fetch_add(bytes, Relaxed);
}

/// Notes that a collection ends.
pub fn restart_count() {
    TOTAL_AT_COLLECTION.store(total_bytes(), Relaxed);
}

fn total_bytes() -> usize {
    // The sum over the threads is not taken at one moment, and the answer must never decrease.
    static HIGHEST: AtomicUsize = AtomicUsize::new(0);
    let total = foreign::allocated_bytes() + OTHER_BYTES.load(Relaxed);
    HIGHEST.fetch_max(total, Relaxed).max(total)
}

fn since_collection(total: usize) -> usize {
    total.saturating_sub(TOTAL_AT_COLLECTION.load(Relaxed))
}

/// The bytes of the heap that take memory, or that `GC_expand_hp` has promised.
pub fn heap_size() -> usize {
    foreign::usage()
        .resident
        .max(control::LEAST_HEAP.load(Relaxed))
}

fn free_bytes(heap_size: usize) -> usize {
    heap_size.saturating_sub(foreign::usage().used)
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_version() -> c_uint {
    VERSION
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_gc_no() -> usize {
    COLLECTIONS.load(Relaxed)
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_heap_size() -> usize {
    heap_size()
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_free_bytes() -> usize {
    free_bytes(heap_size())
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_total_bytes() -> usize {
    total_bytes()
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_bytes_since_gc() -> usize {
    since_collection(total_bytes())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_get_heap_usage_safe(
    size: *mut usize,
    free: *mut usize,
    unmapped: *mut usize,
    recent: *mut usize,
    total: *mut usize,
) {
    let (heap_size, total_bytes) = (heap_size(), total_bytes());
    let answers = [
        (size, heap_size),
        (free, free_bytes(heap_size)),
        (unmapped, foreign::grown().len().saturating_sub(heap_size)),
        (recent, since_collection(total_bytes)),
        (total, total_bytes),
    ];
    for (place, answer) in answers.into_iter().filter(|(place, _)| !place.is_null()) {
        // SAFETY: the program passes null, or a place for the answer.
        unsafe { place.write(answer) };
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_base(address: usize) -> usize {
    foreign::find(address).map_or(0, |object| object.start)
}

#[unsafe(no_mangle)]
extern "C" fn GC_size(address: usize) -> usize {
    foreign::find(address).map_or(0, free::usable_size)
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_heap_ptr(address: usize) -> c_int {
    foreign::grown().contains(&address).into()
}

/// Outside the heap, any address may be on some thread's stack.
#[unsafe(no_mangle)]
extern "C" fn GC_is_visible(address: usize) -> usize {
    let is_free = foreign::grown().contains(&address) && foreign::find(address).is_none();
    if is_free || !address.is_multiple_of(WORD) {
        hooks::fail(format_args!(
            "the collector would not see a pointer at {address:#x}"
        ));
    }
    address
}

#[unsafe(no_mangle)]
extern "C" fn GC_dump() {
    let (size, registry) = (heap_size(), REGISTRY.lock());
    let (registered, ready) = registry.finalizers.counts();
    say(format_args!(
        "dump after collection {}",
        COLLECTIONS.load(Relaxed)
    ));
    say(format_args!(
        "heap at {:#x?}: {size} bytes, {} free",
        foreign::grown(),
        free_bytes(size)
    ));
    say(format_args!(
        "{registered} finalizers registered, {ready} ready"
    ));
    say(format_args!("{} disappearing links", registry.links.len()));
    for range in registry.ranges.iter() {
        say(format_args!("added roots at {range:#x?}"));
    }
}
