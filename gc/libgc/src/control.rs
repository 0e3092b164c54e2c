//! Starting up, collecting on request, and the size of the heap.

use std::ffi::{CStr, c_int};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicIsize, AtomicUsize};
use std::sync::{Once, OnceLock};

use besom::foreign::{self, with_variable};

use crate::client::{Program, REGISTRY};
use crate::{allocate, debug, finalizers, free, hooks, queries, threads};

/// How many more calls there have been of `GC_disable` than of `GC_enable`.
pub static DISABLED: AtomicIsize = AtomicIsize::new(0);
/// How large the program has asked the heap to be.
pub static LEAST_HEAP: AtomicUsize = AtomicUsize::new(0);

/// Gets the collector ready, the first time. A program need not call `GC_init`.
#[inline]
pub fn initialise() {
    static ONCE: Once = Once::new();
    if !ONCE.is_completed() {
        let mut bad_variables = [None; 2];
        ONCE.call_once(|| bad_variables = start());
        // Only now, since the program's handler may allocate.
        for name in bad_variables.into_iter().flatten() {
            let warning = c"GC Warning: %s is ignored: it must be a size such as 64M\n";
            hooks::warn(warning, name.as_ptr().expose_provenance());
        }
    }
}

/// Returns the names of the variables that have bad values.
#[cold]
fn start() -> [Option<&'static CStr>; 2] {
    allocate::choose_padding();
    foreign::install(&Program);
    free::prepare();
    queries::publish_bounds();
    threads::adopt_main_thread();
    if with_variable(c"GC_DONT_GC", |_| ()).is_some() {
        DISABLED.fetch_add(1, SeqCst);
    }
    if with_variable(c"GC_PRINT_STATS", |_| ()).is_some() {
        besom::set_log(true);
    }
    [
        apply_size(c"GC_MAXIMUM_HEAP_SIZE", set_limit),
        apply_size(c"GC_INITIAL_HEAP_SIZE", |size| {
            LEAST_HEAP.store(size.min(foreign::limit()), Relaxed);
        }),
    ]
}

/// Applies the size in a variable, if it is set. Returns its name if that is no size.
fn apply_size(name: &'static CStr, apply: impl FnOnce(usize)) -> Option<&'static CStr> {
    let size = with_variable(name, |bytes| besom::parse_size(str::from_utf8(bytes).ok()?))?;
    size.map(apply).is_none().then_some(name)
}

/// Sets the program's limit, where 0 is none. `BESOM_HEAP_LIMIT` is the user's, and still holds.
fn set_limit(bytes: usize) {
    static USERS: OnceLock<Option<usize>> = OnceLock::new();
    let limits = [
        *USERS.get_or_init(besom::heap_limit),
        (bytes > 0).then_some(bytes),
    ];
    besom::set_heap_limit(limits.into_iter().flatten().min());
    LEAST_HEAP.fetch_min(foreign::limit(), Relaxed);
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_init() {
    initialise();
}

/// It may come before `GC_init`, and so before the program has chosen its padding.
#[unsafe(no_mangle)]
extern "C" fn GC_set_max_heap_size(bytes: usize) {
    set_limit(bytes);
}

/// The memory is only promised: no collection begins by itself until the heap is that large.
#[unsafe(no_mangle)]
extern "C-unwind" fn GC_expand_hp(bytes: usize) -> c_int {
    initialise();
    let _lock = REGISTRY.lock();
    let size = queries::heap_size()
        .checked_add(bytes)
        .filter(|&size| size <= foreign::limit());
    size.inspect(|&size| LEAST_HEAP.store(size, Relaxed))
        .is_some()
        .into()
}

fn collect() {
    initialise();
    debug::check_all();
    foreign::collect();
    finalizers::attend();
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_gcollect() {
    collect();
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_gcollect_and_unmap() {
    collect();
    LEAST_HEAP.store(0, Relaxed);
    foreign::release_free_memory();
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_collect_a_little() -> c_int {
    initialise();
    let is_under_way = foreign::collect_a_little();
    finalizers::attend();
    is_under_way.into()
}

#[unsafe(no_mangle)]
extern "C" fn GC_disable() {
    DISABLED.fetch_add(1, SeqCst);
}

#[unsafe(no_mangle)]
extern "C" fn GC_enable() {
    DISABLED.fetch_sub(1, SeqCst);
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_call_with_alloc_lock(
    function: threads::Function,
    data: usize,
) -> usize {
    let _lock = REGISTRY.lock();
    // SAFETY: the program has given it for this.
    unsafe { function(data) }
}
