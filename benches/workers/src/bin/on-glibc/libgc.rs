//! The Boehm collector's C library, loaded at run time so that building never needs it.
//!
//! A call through one of these function pointers costs what a C program's call through the PLT does.

use std::ffi::{CStr, c_int, c_void};
use std::sync::Mutex;
use std::time::Instant;
use std::{mem, ptr};

use besom_bench_workers::protocol::{Collection, Stall};
use besom_bench_workers::since_start;

const GC_SUCCESS: c_int = 0;
const GC_EVENT_START: c_int = 0;
const GC_EVENT_END: c_int = 5;

/// `struct GC_stack_base`.
#[repr(C)]
struct StackBase(*mut c_void);

pub enum InteriorPointers {
    Default,
    Off,
}

/// The initialised library. Its functions may be called on any registered thread.
pub struct Library {
    pub malloc: extern "C" fn(usize) -> *mut u8,
    pub malloc_atomic: extern "C" fn(usize) -> *mut u8,
    pub malloc_atomic_ignore_off_page: extern "C" fn(usize) -> *mut u8,
    pub malloc_uncollectable: extern "C" fn(usize) -> *mut u8,
    pub free: unsafe extern "C" fn(*mut u8),
    pub gcollect: extern "C" fn(),
    get_stack_base: extern "C" fn(&mut StackBase) -> c_int,
    register_my_thread: extern "C" fn(&StackBase) -> c_int,
    unregister_my_thread: extern "C" fn() -> c_int,
}

impl Library {
    /// Loads and starts the collector, from the main thread. An error is the loader's message.
    pub fn start(interior_pointers: InteriorPointers) -> Result<Self, String> {
        // SAFETY: the name ends in a NUL.
        let handle = unsafe { libc::dlopen(c"libgc.so.1".as_ptr(), libc::RTLD_NOW) };
        if handle.is_null() {
            return Err(loader_error());
        }
        macro_rules! function {
            ($name:literal) => {
                // SAFETY: each use below has the type that `gc.h` declares for the name.
                unsafe { symbol(handle, $name)? }
            };
        }
        let set_all_interior_pointers: extern "C" fn(c_int) =
            function!(c"GC_set_all_interior_pointers");
        let init: extern "C" fn() = function!(c"GC_init");
        let allow_register_threads: extern "C" fn() = function!(c"GC_allow_register_threads");
        let set_on_collection_event: extern "C" fn(extern "C" fn(c_int)) =
            function!(c"GC_set_on_collection_event");

        if let InteriorPointers::Off = interior_pointers {
            set_all_interior_pointers(0);
        }
        init();
        // This also starts the parallel markers, as a C program's first `pthread_create` does.
        allow_register_threads();
        set_on_collection_event(note_event);
        Ok(Self {
            malloc: function!(c"GC_malloc"),
            malloc_atomic: function!(c"GC_malloc_atomic"),
            malloc_atomic_ignore_off_page: function!(c"GC_malloc_atomic_ignore_off_page"),
            malloc_uncollectable: function!(c"GC_malloc_uncollectable"),
            free: function!(c"GC_free"),
            gcollect: function!(c"GC_gcollect"),
            get_stack_base: function!(c"GC_get_stack_base"),
            register_my_thread: function!(c"GC_register_my_thread"),
            unregister_my_thread: function!(c"GC_unregister_my_thread"),
        })
    }

    /// Runs `work` with this thread registered. The main thread already is.
    pub fn registered(&self, work: impl FnOnce()) {
        let mut base = StackBase(ptr::null_mut());
        assert_eq!((self.get_stack_base)(&mut base), GC_SUCCESS);
        let is_new = (self.register_my_thread)(&base) == GC_SUCCESS;
        work();
        if is_new {
            (self.unregister_my_thread)();
        }
    }
}

/// When each collection so far started and ended.
static COLLECTIONS: Mutex<Vec<(Instant, Instant)>> = Mutex::new(Vec::new());

/// Both events come while the world runs, so it is safe to lock and to allocate.
extern "C" fn note_event(event: c_int) {
    let collections = || COLLECTIONS.lock().expect("a panic ends the process");
    let now = Instant::now();
    match event {
        GC_EVENT_START => collections().push((now, now)),
        GC_EVENT_END => collections().last_mut().expect("it started").1 = now,
        _ => {}
    }
}

/// The collections so far. Each is one pause.
pub fn collections() -> Vec<Collection> {
    let describe = |&(start, end): &(Instant, Instant)| Collection {
        pauses: vec![Stall {
            start: since_start(start),
            duration: (end - start).as_secs_f64(),
        }],
        ..Collection::default()
    };
    let collections = COLLECTIONS.lock().expect("a panic ends the process");
    collections.iter().map(describe).collect()
}

/// # Safety
/// `handle` must come from `dlopen`, and `F` must be the type of a pointer to the function `name`.
unsafe fn symbol<F>(handle: *mut c_void, name: &CStr) -> Result<F, String> {
    // SAFETY: the caller vouches for the handle.
    let address = unsafe { libc::dlsym(handle, name.as_ptr()) };
    if address.is_null() {
        return Err(loader_error());
    }
    // SAFETY: the caller vouches for the type.
    Ok(unsafe { mem::transmute_copy(&address) })
}

fn loader_error() -> String {
    // SAFETY: a call to the loader has just failed on this thread, so there is a message.
    unsafe { CStr::from_ptr(libc::dlerror()) }
        .to_string_lossy()
        .into_owned()
}
