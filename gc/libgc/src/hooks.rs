//! The program's callbacks for trouble and for the start of a collection.

use std::cell::UnsafeCell;
use std::ffi::{CStr, c_char};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::{fmt, mem};

use besom::foreign;

use crate::queries;

/// A variable that holds a function pointer of type `F`, or null.
#[repr(transparent)]
pub struct Hook<F>(UnsafeCell<Option<F>>);

// SAFETY: it is only accessed atomically.
unsafe impl<F: Send> Sync for Hook<F> {}

impl<F: Copy> Hook<F> {
    /// With its first value.
    pub const fn new(function: Option<F>) -> Self {
        const { assert!(size_of::<Option<F>>() == size_of::<usize>()) };
        Self(UnsafeCell::new(function))
    }

    fn word(&self) -> &AtomicUsize {
        // SAFETY: a function pointer has the size and alignment of a word.
        unsafe { AtomicUsize::from_ptr(self.0.get().cast()) }
    }

    /// The function.
    pub fn get(&self) -> Option<F> {
        // SAFETY: the word was an `Option<F>` when it was stored.
        unsafe { mem::transmute_copy(&self.word().load(Acquire)) }
    }

    /// Replaces it.
    pub fn set(&self, function: Option<F>) {
        // SAFETY: `new` has checked the size.
        self.word()
            .store(unsafe { mem::transmute_copy(&function) }, Release);
    }
}

/// Takes the size that was asked for, and returns what the allocation should.
type OutOfMemory = unsafe extern "C-unwind" fn(usize) -> usize;
/// Takes a format for `printf`, and its one argument.
type Warn = unsafe extern "C-unwind" fn(*const c_char, usize);
type Start = unsafe extern "C-unwind" fn();

static OUT_OF_MEMORY: Hook<OutOfMemory> = Hook::new(Some(give_null));
static WARN: Hook<Warn> = Hook::new(Some(print_warning));
static START: Hook<Start> = Hook::new(None);

extern "C-unwind" fn give_null(_size: usize) -> usize {
    0
}

unsafe extern "C-unwind" fn print_warning(format: *const c_char, argument: usize) {
    unsafe extern "C" {
        fn dprintf(descriptor: libc::c_int, format: *const c_char, ...) -> libc::c_int;
    }
    // SAFETY: the format takes one word.
    unsafe { dprintf(libc::STDERR_FILENO, format, argument) };
}

/// Gives the program a warning. `format` takes one word.
#[cold]
pub fn warn(format: &'static CStr, argument: usize) {
    if let Some(warn) = WARN.get() {
        // SAFETY: the program has given it for this.
        unsafe { warn(format.as_ptr(), argument) };
    }
}

/// What an allocation of `size` bytes returns when it has failed.
#[cold]
pub fn out_of_memory(size: usize) -> usize {
    warn(
        c"GC Warning: out of memory, with %lu MiB in the heap\n",
        queries::heap_size() >> 20,
    );
    // SAFETY: the program has given it for this.
    OUT_OF_MEMORY
        .get()
        .map_or(0, |handler| unsafe { handler(size) })
}

/// Tells the program that a full collection begins.
pub fn announce_collection() {
    if let Some(callback) = START.get() {
        // SAFETY: the program has given it for this.
        unsafe { callback() };
    }
}

/// Ends the process, for an error that the ABI has no way to return.
#[cold]
pub fn fail(message: fmt::Arguments<'_>) -> ! {
    foreign::say(message);
    std::process::abort()
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_oom_fn(handler: Option<OutOfMemory>) {
    OUT_OF_MEMORY.set(handler);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_oom_fn() -> Option<OutOfMemory> {
    OUT_OF_MEMORY.get()
}

#[unsafe(no_mangle)]
extern "C" fn GC_abort_on_oom() -> ! {
    foreign::say(format_args!("out of memory"));
    std::process::exit(1)
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_warn_proc(handler: Option<Warn>) {
    WARN.set(handler);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_warn_proc() -> Option<Warn> {
    WARN.get()
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_ignore_warn_proc(format: *const c_char, argument: usize) {
    if foreign::is_logging() {
        // SAFETY: the caller passes a warning.
        unsafe { print_warning(format, argument) }
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_start_callback(callback: Option<Start>) {
    START.set(callback);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_start_callback() -> Option<Start> {
    START.get()
}
