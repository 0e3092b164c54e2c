//! Objects with guards, which are checked when they are freed and in `GC_gcollect`.
//!
//! ```text
//! | file | line | size | guard | the program's bytes ... | guard |
//! ```

use std::ffi::{CStr, c_char, c_int};

use besom::foreign::{self, Contents, WORD, at, say};

use crate::client::REGISTRY;
use crate::finalizers::{Order, export_registration};
use crate::{allocate, free, hooks};

const GUARD: usize = 0xb50b_50b5_0b50_b50b;
const HEADER: usize = size_of::<Header>();

#[derive(Clone, Copy)]
#[repr(C)]
struct Header {
    file: *const c_char,
    line: c_int,
    size: usize,
    guard: usize,
}

/// Allocates `size` bytes between guards, with `allocate`.
fn guarded(size: usize, file: *const c_char, line: c_int, allocate: fn(usize) -> usize) -> usize {
    let start = allocate(size.saturating_add(HEADER + WORD));
    if start == 0 {
        return 0;
    }
    // SAFETY: the object has just been allocated, with room for both.
    unsafe {
        at::<Header>(start).write(Header {
            file,
            line,
            size,
            guard: GUARD,
        });
        at::<usize>(start + HEADER + size).write_unaligned(GUARD);
    }
    // If there is no memory to list it, it is only checked when it is freed.
    let _ = REGISTRY.lock().guarded.insert(start, ());
    start + HEADER
}

/// Reports the guarded object at `start` if a guard has been overwritten.
fn check(start: usize) {
    let Some(object) = free::object_at(start) else {
        return;
    };
    let address = start + HEADER;
    // SAFETY: the heap is always mapped.
    let header = unsafe { at::<Header>(start).read() };
    // The rest of the header may be damaged too, or the object may have come from `GC_malloc`.
    if header.size > object.size.saturating_sub(HEADER + WORD) {
        return say(format_args!(
            "the header of the object at {address:#x} is overwritten"
        ));
    }
    // SAFETY: that is inside the object.
    let after = unsafe { at::<usize>(address + header.size).read_unaligned() };
    let side = match (header.guard, after) {
        (GUARD, GUARD) => return,
        (GUARD, _) => "after",
        _ => "before",
    };
    // SAFETY: the program gave null, or a C string that lasts.
    let file = (!header.file.is_null()).then(|| unsafe { CStr::from_ptr(header.file) });
    say(format_args!(
        "a write has gone {side} the {} bytes at {address:#x}, which were allocated at {}:{}",
        header.size,
        file.and_then(|file| file.to_str().ok()).unwrap_or("?"),
        header.line,
    ));
}

/// Checks every guarded object.
pub fn check_all() {
    REGISTRY.lock().guarded.keys().for_each(check);
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_debug_malloc(
    size: usize,
    file: *const c_char,
    line: c_int,
) -> usize {
    guarded(size, file, line, |size| {
        allocate::object(Contents::Words, size)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_debug_malloc_atomic(
    size: usize,
    file: *const c_char,
    line: c_int,
) -> usize {
    guarded(size, file, line, |size| {
        allocate::object(Contents::Bytes, size)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_debug_malloc_uncollectable(
    size: usize,
    file: *const c_char,
    line: c_int,
) -> usize {
    guarded(size, file, line, |size| {
        allocate::uncollectable(Contents::Words, size)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_debug_free(address: usize) {
    match foreign::find(address) {
        Some(object) if [object.start, object.start + HEADER].contains(&address) => {
            if address != object.start {
                REGISTRY.lock().guarded.remove(object.start);
                check(object.start);
            }
            // SAFETY: the program gives the object up.
            unsafe { free::release(object) }
        }
        _ if address == 0 => {}
        _ => hooks::warn(
            c"GC Warning: GC_debug_free ignores %p, which is not the start of an object\n",
            address,
        ),
    }
}

export_registration!(
    GC_debug_register_finalizer_ignore_self,
    HEADER as u8,
    Order::IgnoreSelf
);
