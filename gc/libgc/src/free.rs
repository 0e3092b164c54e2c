//! `GC_free` and `GC_realloc`.
//!
//! A small object that is freed stays allocated as far as the collector knows, and waits on a list of
//! its thread's for reuse. The links are disguised, so the next collection finds the lists dead; they
//! are dropped when the count of collections changes.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

use besom::foreign::{self, Allocation, CLASSES, Contents, Shortcut, WORD, at};

use crate::client::COLLECTIONS;
use crate::{allocate, descriptors, hooks, queries};

/// What `BESOM_DEBUG` fills freed memory with.
const FREED_BYTE: u8 = 0xdd;

struct FreeLists {
    /// The count of collections for which the lists hold.
    collections: Cell<usize>,
    /// Bytes that have been reused, and are not yet in the total.
    uncounted: Cell<usize>,
    /// The first cell of each list, negated.
    heads: [[Cell<usize>; CLASSES]; Contents::COUNT],
}

thread_local! {
    static LISTS: FreeLists = const {
        FreeLists {
            collections: Cell::new(0),
            uncounted: Cell::new(0),
            heads: [const { [const { Cell::new(0) }; CLASSES] }; Contents::COUNT],
        }
    };
}

static TO_LISTS: Shortcut = Shortcut::closed();

/// Finds the quick way to each thread's lists.
pub fn prepare() {
    TO_LISTS.open(LISTS.with(|lists| std::ptr::from_ref(lists).expose_provenance()));
}

impl FreeLists {
    /// The calling thread's. They have no destructor, and cannot be sent to another.
    #[inline(always)]
    fn current<'a>() -> &'a Self {
        let lists = TO_LISTS.follow().map_or_else(
            || LISTS.with(std::ptr::from_ref),
            |address| at::<Self>(address).cast_const(),
        );
        // SAFETY: either way it is the thread's `LISTS`, which last as long as it does.
        unsafe { &*lists }
    }

    /// Whether no collection has come since they were begun. If one has, they begin again.
    #[inline(always)]
    fn still_hold(&self) -> bool {
        compiler_fence(SeqCst);
        let now = COLLECTIONS.load(SeqCst);
        let hold = self.collections.get() == now;
        if !hold {
            self.begin_again(now);
        }
        hold
    }

    #[cold]
    fn begin_again(&self, collections: usize) {
        self.collections.set(collections);
        self.heads
            .as_flattened()
            .iter()
            .for_each(|head| head.set(0));
    }
}

/// Adds `bytes` that the collector does not count to the total, a few KiB at a time.
#[inline(always)]
pub fn count(bytes: usize) {
    let uncounted = &FreeLists::current().uncounted;
    uncounted.set(uncounted.get() + bytes);
    if uncounted.get() >= 4 << 10 {
        queries::add_to_total(uncounted.take());
    }
}

/// A freed cell of at least `size` bytes, cleared if it is scanned.
#[inline(always)]
pub fn reuse(contents: Contents, size: usize) -> Option<usize> {
    let lists = FreeLists::current();
    let head = &lists.heads[contents as usize][foreign::class_of(size)?];
    // From here on the thread holds the cell, so only an earlier collection can have freed it.
    let cell = black_box(head.get().wrapping_neg());
    if cell == 0 || !lists.still_hold() {
        return None;
    }
    // SAFETY: the cell is still allocated, and `keep_for_reuse` wrote the link.
    head.set(unsafe { at::<usize>(cell).read() });
    let size = foreign::granted_size(size);
    if contents != Contents::Bytes {
        // SAFETY: the cell is this thread's, and that long.
        unsafe { at::<u8>(cell).write_bytes(0, size) };
    }
    count(size);
    Some(cell)
}

/// # Safety
/// It is a collected cell of this class, and nothing uses it again.
#[inline(always)]
unsafe fn keep_for_reuse(object: Allocation, class: usize) {
    let (lists, link) = (FreeLists::current(), object.start.wrapping_neg());
    lists.still_hold();
    let head = &lists.heads[object.contents as usize][class];
    if head.get() == link {
        return hooks::warn(c"GC Warning: %p is freed twice\n", object.start);
    }
    // SAFETY: by the caller's promise.
    unsafe { at::<usize>(object.start).write(head.replace(link)) };
}

/// # Safety
/// Nothing uses the object again.
pub unsafe fn release(object: Allocation) {
    if object.contents == Contents::Described {
        // SAFETY: it is a described cell.
        unsafe { descriptors::attach(object.span(), descriptors::NO_POINTERS) };
    }
    match foreign::class_of(object.size) {
        _ if object.is_collected && foreign::is_debugging() => {
            // SAFETY: by the caller's promise. It is not reused until nothing points to it.
            unsafe { at::<u8>(object.start).write_bytes(FREED_BYTE, usable_size(object)) };
        }
        // SAFETY: by the caller's promise.
        Some(class) if object.is_collected => unsafe { keep_for_reuse(object, class) },
        // SAFETY: by the caller's promise.
        _ => unsafe { foreign::free(object) },
    }
}

/// The bytes of `object` that are the program's.
pub fn usable_size(object: Allocation) -> usize {
    object.size - WORD * usize::from(object.contents == Contents::Described)
}

/// The object that starts at `address`.
#[inline]
pub fn object_at(address: usize) -> Option<Allocation> {
    foreign::find(address).filter(|object| object.start == address)
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_free(address: usize) {
    if let Some(object) = foreign::find_small(address)
        && (object.start == address && object.is_collected)
        && (object.contents != Contents::Described && !foreign::is_debugging())
        && let Some(class) = foreign::class_of(object.size)
    {
        // SAFETY: the program gives the object up.
        return unsafe { keep_for_reuse(object, class) };
    }
    // SAFETY: as above.
    unsafe { free_slowly(address) }
}

/// # Safety
/// If there is an object at `address`, nothing uses it again.
#[inline(never)]
unsafe fn free_slowly(address: usize) {
    match object_at(address) {
        // SAFETY: by the caller's promise.
        Some(object) => unsafe { release(object) },
        None if address == 0 => {}
        None => hooks::warn(
            c"GC Warning: GC_free ignores %p, which is not the start of an object\n",
            address,
        ),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_realloc(address: usize, size: usize) -> usize {
    if address == 0 {
        return allocate::object(Contents::Words, size);
    }
    let Some(old) = object_at(address) else {
        let warning = c"GC Warning: GC_realloc refuses %p, which is not the start of an object\n";
        hooks::warn(warning, address);
        return 0;
    };
    let room = usable_size(old);
    let needed = match old.is_collected && old.contents != Contents::Described {
        true => allocate::padded(size),
        false => size,
    };
    if size > 0 && (room / 2..=room).contains(&needed) {
        if old.contents != Contents::Bytes {
            // SAFETY: the program gives up the end of its object, which must be zero if it grows again.
            unsafe { at::<u8>(address + size).write_bytes(0, room - size) };
        }
        return address;
    }
    let new = match old.contents {
        _ if size == 0 => 0,
        contents if !old.is_collected => allocate::uncollectable(contents, size),
        // SAFETY: it is a described cell.
        Contents::Described => allocate::described(unsafe { descriptors::of(old.span()) }, size),
        contents => allocate::object(contents, size),
    };
    if new != 0 {
        // SAFETY: both objects are that long.
        unsafe { at::<u8>(new).copy_from_nonoverlapping(at(address), size.min(room)) };
    }
    if new != 0 || size == 0 {
        // SAFETY: the program gives the old object up.
        unsafe { release(old) };
    }
    new
}
