//! The roots that the program adds, and the stacks that it says it is on.

use std::ffi::c_int;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicUsize};

use besom::foreign::{self, Tracer};

use crate::client::REGISTRY;
use crate::pages::{self, List, Pages};
use crate::{control, hooks};

/// Whether to leave out the globals of libraries. Those of the executable are always scanned.
#[unsafe(no_mangle)]
pub static GC_no_dls: AtomicI32 = AtomicI32::new(0);

/// Where the main thread's stack ends. A program with fibers writes it whenever it changes stacks.
#[unsafe(no_mangle)]
pub static GC_stackbottom: AtomicUsize = AtomicUsize::new(0);

/// The added ranges. They are never merged, so each can be removed as it was added.
pub struct Ranges(List<Range<usize>>);

impl Ranges {
    /// None.
    pub const fn new() -> Self {
        Self(List::new_in(Pages))
    }

    /// All of them.
    pub fn iter(&self) -> impl Iterator<Item = &Range<usize>> {
        self.0.iter()
    }

    /// Marks what they point to.
    pub fn trace(&self, tracer: &mut dyn Tracer) {
        // SAFETY: the program keeps a range readable until it removes it.
        self.iter()
            .for_each(|range| unsafe { tracer.scan(range.clone()) });
    }
}

/// The stack above `frame`, which is not on its thread's own, if the program has told of it.
pub fn other_stack(frame: usize, is_main_thread: bool) -> Option<Range<usize>> {
    let added = REGISTRY
        .lock()
        .ranges
        .iter()
        .find(|range| range.contains(&frame))
        .cloned();
    let bottom = Some(GC_stackbottom.load(Relaxed))
        .filter(|&bottom| is_main_thread && bottom > frame && bottom != foreign::main_stack_top());
    Some(frame..added.map(|range| range.end).or(bottom)?)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_add_roots(start: usize, end: usize) {
    control::initialise();
    let ranges = &mut REGISTRY.lock().ranges.0;
    if let Some(known) = ranges.iter_mut().find(|range| range.start == start) {
        known.end = known.end.max(end);
    } else if start < end && pages::push(ranges, start..end).is_err() {
        hooks::fail(format_args!(
            "there is no memory to list another range of roots"
        ));
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_remove_roots(start: usize, end: usize) {
    let ranges = &mut REGISTRY.lock().ranges.0;
    ranges.retain(|range| range.start < start || range.end > end);
}

#[unsafe(no_mangle)]
extern "C" fn GC_clear_roots() {
    control::initialise();
    REGISTRY.lock().ranges.0.clear();
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_no_dls(on: c_int) {
    GC_no_dls.store(on, Relaxed);
}

/// A stop holds the loader's lock, so loading needs no care here.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_dlopen(path: *const libc::c_char, mode: c_int) -> *mut libc::c_void {
    // SAFETY: the program's arguments are those of `dlopen`.
    unsafe { libc::dlopen(path, mode) }
}
