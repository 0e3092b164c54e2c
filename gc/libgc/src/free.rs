//! `GC_free` and `GC_realloc`.
//!
//! A small object that is freed stays allocated as far as the collector knows, and waits on a list of
//! its thread's for reuse. The links are disguised, so the next collection finds the lists dead; they
//! are dropped when the count of collections changes.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

use besom::foreign::{self, Allocation, CLASSES, Contents, WORD, at};

use crate::client::COLLECTIONS;
use crate::{allocate, descriptors, hooks, queries};

/// What `BESOM_DEBUG` fills freed memory with.
const FREED_BYTE: u8 = 0xdd;

struct FreeLists {
    /// The count of collections for which the lists hold.
    collections: Cell<usize>,
    /// The first cell of each list, negated.
    heads: [[Cell<usize>; CLASSES]; Contents::COUNT],
}

thread_local! {
    static LISTS: FreeLists = const {
        FreeLists {
            collections: Cell::new(0),
            heads: [const { [const { Cell::new(0) }; CLASSES] }; Contents::COUNT],
        }
    };
}

impl FreeLists {
    /// Whether no collection has come since they were begun. If one has, they begin again.
    #[inline]
    fn still_hold(&self) -> bool {
        compiler_fence(SeqCst);
        let now = COLLECTIONS.load(SeqCst);
        let hold = self.collections.replace(now) == now;
        if !hold {
            self.heads
                .as_flattened()
                .iter()
                .for_each(|head| head.set(0));
        }
        hold
    }
}

/// A freed cell of at least `size` bytes, cleared if it is scanned.
#[inline]
pub fn reuse(contents: Contents, size: usize) -> Option<usize> {
    let class = foreign::class_of(size)?;
    let cell = LISTS.with(|lists| {
        let head = &lists.heads[contents as usize][class];
        // From here on the thread holds the cell, so only an earlier collection can have freed it.
        let cell = black_box(head.get().wrapping_neg());
        (cell != 0 && lists.still_hold()).then(|| {
            // SAFETY: the cell is still allocated, and `release` wrote the link.
            head.set(unsafe { at::<usize>(cell).read() });
            cell
        })
    })?;
    let size = foreign::granted_size(size);
    if contents != Contents::Bytes {
        // SAFETY: the cell is this thread's, and that long.
        unsafe { at::<u8>(cell).write_bytes(0, size) };
    }
    queries::count(size);
    Some(cell)
}

/// # Safety
/// Nothing uses the object again.
pub unsafe fn release(object: Allocation) {
    let Allocation {
        start, contents, ..
    } = object;
    if contents == Contents::Described {
        // SAFETY: it is a described cell.
        unsafe { descriptors::attach(object.span(), descriptors::NO_POINTERS) };
    }
    match foreign::class_of(object.size) {
        _ if object.is_collected && foreign::is_debugging() => {
            // SAFETY: by the caller's promise. It is not reused until nothing points to it.
            unsafe { at::<u8>(start).write_bytes(FREED_BYTE, usable_size(object)) };
        }
        Some(class) if object.is_collected => LISTS.with(|lists| {
            lists.still_hold();
            let head = &lists.heads[contents as usize][class];
            if head.get() == start.wrapping_neg() {
                return hooks::warn(c"GC Warning: %p is freed twice\n", start);
            }
            // SAFETY: by the caller's promise.
            unsafe { at::<usize>(start).write(head.replace(start.wrapping_neg())) };
        }),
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
    match object_at(address) {
        // SAFETY: the program gives the object up.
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
