//! Allocation.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicUsize};

use besom::foreign::{self, Contents, Critical, WORD, at};

use crate::descriptors::{self, Kind};
use crate::{control, finalizers, free, hooks};

/// A free list has about this many bytes.
const LIST_BYTES: usize = 4 << 10;

/// Whether the program relies on pointers into objects, and just past them. The collector follows the
/// first sort in any case.
#[unsafe(no_mangle)]
pub static GC_all_interior_pointers: AtomicI32 = AtomicI32::new(1);

/// The byte that is added to each object for the sake of the second sort, or 0.
static PADDING: AtomicUsize = AtomicUsize::new(1);

/// Takes note of [`GC_all_interior_pointers`], which the program may have written.
pub fn choose_padding() {
    PADDING.store(
        (GC_all_interior_pointers.load(Relaxed) != 0).into(),
        Relaxed,
    );
}

/// The bytes that an object of `size` needs.
#[inline(always)]
pub fn padded(size: usize) -> usize {
    size.saturating_add(PADDING.load(Relaxed))
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_all_interior_pointers(on: c_int) {
    GC_all_interior_pointers.store((on != 0).into(), Relaxed);
    choose_padding();
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_all_interior_pointers() -> c_int {
    GC_all_interior_pointers.load(Relaxed)
}

/// An object of `size` bytes, or what the program's handler gives if memory is out.
#[inline(always)]
pub fn object(contents: Contents, size: usize) -> usize {
    match foreign::allocate_quickly(contents, padded(size)) {
        Some(object) => object,
        None => object_slowly(contents, size),
    }
}

/// A program that frees much of what it allocates comes here every time.
#[inline(never)]
fn object_slowly(contents: Contents, size: usize) -> usize {
    match free::reuse(contents, padded(size)) {
        Some(object) => object,
        None => new_object(contents, size),
    }
}

#[inline(never)]
fn new_object(contents: Contents, size: usize) -> usize {
    control::initialise();
    let object = cell(contents, padded(size)).unwrap_or_else(|| hooks::out_of_memory(size));
    // That may have collected, and the program may get by on freed cells from now on.
    finalizers::attend();
    object
}

/// A cell of at least `size` bytes. This may collect, and run finalizers.
#[inline]
pub fn cell(contents: Contents, size: usize) -> Option<usize> {
    finalizers::attend();
    free::reuse(contents, size).or_else(|| persist(|| foreign::allocate(contents, size)))
}

/// Repeats an allocation that fails for as long as finalizers run, since they let objects go.
#[inline]
fn persist(allocate: impl Fn() -> Option<usize>) -> Option<usize> {
    /// Finalizers that register new ones must not keep this going for ever.
    const TRIES: usize = 4;
    allocate().or_else(|| {
        (0..TRIES)
            .take_while(|_| finalizers::attend())
            .find_map(|_| allocate())
    })
}

/// An object that only `GC_free` frees. No pointer has to keep it, so it is not padded.
pub fn uncollectable(contents: Contents, size: usize) -> usize {
    control::initialise();
    finalizers::attend();
    let object = persist(|| foreign::allocate_uncollectable(contents, size));
    object
        .inspect(|_| free::count(foreign::granted_size(size)))
        .unwrap_or_else(|| hooks::out_of_memory(size))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc(size: usize) -> usize {
    object(Contents::Words, size)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc_atomic(size: usize) -> usize {
    object(Contents::Bytes, size)
}

/// The promise to keep a pointer near the start is not needed.
#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc_ignore_off_page(size: usize) -> usize {
    object(Contents::Words, size)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc_atomic_ignore_off_page(size: usize) -> usize {
    object(Contents::Bytes, size)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc_uncollectable(size: usize) -> usize {
    uncollectable(Contents::Words, size)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc_atomic_uncollectable(size: usize) -> usize {
    uncollectable(Contents::Bytes, size)
}

/// An object whose pointers are where `descriptor` says.
#[inline]
pub fn described(descriptor: usize, size: usize) -> usize {
    // The descriptor's own word does for padding.
    let needed = size.saturating_add(WORD);
    let cell = foreign::allocate_quickly(Contents::Described, needed).or_else(|| {
        control::initialise();
        cell(Contents::Described, needed)
    });
    let Some(start) = cell else {
        return hooks::out_of_memory(size);
    };
    // SAFETY: the cell has just been allocated.
    unsafe { descriptors::attach(start..start + foreign::granted_size(needed), descriptor) };
    start
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc_explicitly_typed(size: usize, descriptor: usize) -> usize {
    described(descriptor, size)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_generic_malloc(size: usize, kind: c_int) -> usize {
    match Kind::numbered(kind) {
        Kind::Collected(contents) => object(contents, size),
        Kind::Uncollectable(contents) => uncollectable(contents, size),
        Kind::Described(descriptor) => described(descriptor, size),
    }
}

fn string(bytes: &[u8]) -> usize {
    let copy = object(Contents::Bytes, bytes.len() + 1);
    if copy == 0 {
        // SAFETY: glibc returns the calling thread's own variable.
        unsafe { *libc::__errno_location() = libc::ENOMEM };
        return 0;
    }
    // SAFETY: the object is new, and has room for the bytes and a NUL.
    unsafe {
        at::<u8>(copy).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        at::<u8>(copy + bytes.len()).write(0);
    }
    copy
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_strdup(text: *const c_char) -> usize {
    if text.is_null() {
        return 0;
    }
    // SAFETY: the program passes a C string.
    string(unsafe { CStr::from_ptr(text) }.to_bytes())
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_strndup(text: *const c_char, longest: usize) -> usize {
    // SAFETY: the program passes a C string, or at least `longest` bytes.
    string(unsafe { std::slice::from_raw_parts(text.cast(), libc::strnlen(text, longest)) })
}

/// Stores in `list` some new objects of `size` bytes, linked through their first words, or null.
///
/// # Safety
/// `list` can be written.
unsafe fn fill_list(kind: Kind, size: usize, list: *mut usize) {
    control::initialise();
    let (contents, size, descriptor) = match kind {
        Kind::Collected(contents) => (contents, size, None),
        Kind::Described(descriptor) => (
            Contents::Described,
            size.saturating_add(WORD),
            Some(descriptor),
        ),
        // SAFETY: the caller's promise is the same.
        Kind::Uncollectable(contents) => return unsafe { fill_with_one(contents, size, list) },
    };
    let (mut head, mut bytes) = (0, 0);
    while bytes < LIST_BYTES {
        let first = match bytes {
            0 => cell(contents, size),
            _ => foreign::allocate(contents, size),
        };
        let Some(first) = first else { break };
        // Until they are on the list, nothing points to the cells.
        let _no_stop = Critical::enter();
        let step = foreign::granted_size(size);
        let cells = first..foreign::extend(contents, first, size);
        // SAFETY: the cells have just been allocated, and the caller vouches for `list`.
        unsafe {
            for cell in cells.clone().step_by(step) {
                at::<usize>(cell).write(cell + step);
            }
            at::<usize>(cells.end - step).write(head);
            if let Some(descriptor) = descriptor {
                (cells.clone().step_by(step))
                    .for_each(|cell| descriptors::attach(cell..cell + step, descriptor));
            }
            list.write(first);
        }
        (head, bytes) = (first, bytes + cells.len());
        // Taking more may collect, and only in these cells do the links keep the list alive.
        if contents != Contents::Words {
            break;
        }
    }
    // SAFETY: by the caller's promise.
    unsafe { list.write(head) };
}

/// # Safety
/// `list` can be written.
unsafe fn fill_with_one(contents: Contents, size: usize, list: *mut usize) {
    let object = foreign::allocate_uncollectable(contents, size);
    // SAFETY: every cell has room for a word, and the caller vouches for `list`.
    unsafe {
        object.inspect(|&object| at::<usize>(object).write(0));
        list.write(object.unwrap_or(0));
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_generic_malloc_many(size: usize, kind: c_int, list: *mut usize) {
    // SAFETY: the program passes a place for the list.
    unsafe { fill_list(Kind::numbered(kind), size, list) }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_malloc_many(size: usize) -> usize {
    control::initialise();
    let mut list = 0;
    // SAFETY: it is a local.
    unsafe { fill_list(Kind::Collected(Contents::Words), padded(size), &mut list) };
    list
}
