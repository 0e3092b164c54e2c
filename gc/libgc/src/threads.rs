//! Threads. The collector stops and scans every thread, registered or not, so little is left to do
//! but answer as the ABI says, and keep a thread's result until it is joined.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use besom::foreign::{self, Contents, Tracer, at};
use libc::{pthread_attr_t, pthread_t, sigset_t};

use crate::client::REGISTRY;
use crate::pages::{self, List, Pages};
use crate::roots::GC_stackbottom;
use crate::{Status, control, free, hooks};

/// A function of the program's, from one pointer to another.
pub type Function = unsafe extern "C-unwind" fn(usize) -> usize;

// Ending or cancelling a thread unwinds it, which the declarations in `libc` do not allow.
unsafe extern "C-unwind" {
    fn pthread_create(
        thread: *mut pthread_t,
        attributes: *const pthread_attr_t,
        function: Function,
        argument: usize,
    ) -> c_int;
    fn pthread_join(thread: pthread_t, result: *mut usize) -> c_int;
    fn pthread_exit(result: usize) -> !;
}

unsafe extern "C" {
    fn pthread_attr_getdetachstate(attributes: *const pthread_attr_t, state: *mut c_int) -> c_int;
}

static HAS_THREADS: AtomicBool = AtomicBool::new(false);

thread_local! {
    static IS_REGISTERED: Cell<bool> = const { Cell::new(false) };
}

/// The results that point into the heap, of threads that have ended and may yet be joined.
pub struct Results(List<(pthread_t, usize)>);

impl Results {
    /// None.
    pub const fn new() -> Self {
        Self(List::new_in(Pages))
    }

    /// Marks them.
    pub fn trace(&self, tracer: &mut dyn Tracer) {
        self.0.iter().for_each(|&(_, result)| tracer.mark(result));
    }

    /// Removes only one such entry: by now a new thread may have the same name, and have ended.
    fn forget(&mut self, entry: (pthread_t, usize)) {
        if let Some(index) = self.0.iter().position(|&known| known == entry) {
            self.0.swap_remove(index);
        }
    }
}

/// Registers the thread that starts the collector.
pub fn adopt_main_thread() {
    IS_REGISTERED.set(true);
    if GC_stackbottom.load(Relaxed) == 0 {
        GC_stackbottom.store(foreign::main_stack_top(), Relaxed);
    }
}

/// Reads the calling thread's attributes, unless there is no memory for that.
fn own_attribute<R>(read: impl FnOnce(&pthread_attr_t) -> R) -> Option<R> {
    let mut attributes = MaybeUninit::uninit();
    // SAFETY: they are only used if glibc has filled them in.
    unsafe {
        (libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0).then(|| {
            let result = read(attributes.assume_init_ref());
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
            result
        })
    }
}

/// Keeps what the calling thread is about to end with, if it can be joined.
fn keep_result(result: usize) {
    if !foreign::grown().contains(&result) {
        return;
    }
    // SAFETY: always allowed.
    let entry = (unsafe { libc::pthread_self() }, result);
    if pages::push(&mut REGISTRY.lock().results.0, entry).is_err() {
        hooks::fail(format_args!("there is no memory to keep a thread's result"));
    }
    let mut state = libc::PTHREAD_CREATE_JOINABLE;
    // SAFETY: both pointers are valid.
    own_attribute(|attributes| unsafe { pthread_attr_getdetachstate(attributes, &mut state) });
    if state == libc::PTHREAD_CREATE_DETACHED {
        REGISTRY.lock().results.forget(entry);
    }
}

/// What a new thread is to run. It waits in an uncollectable object, which keeps the argument alive.
type Start = (Function, usize);

/// # Safety
/// `start` is the address of an uncollectable [`Start`], which is the caller's.
unsafe fn take_start(start: usize) -> Start {
    // SAFETY: by the caller's promise.
    unsafe {
        let taken = at::<Start>(start).read();
        free::release(free::object_at(start).expect("it is allocated"));
        taken
    }
}

unsafe extern "C-unwind" fn run_thread(start: usize) -> usize {
    IS_REGISTERED.set(true);
    // SAFETY: `GC_pthread_create` passes a `Start`, with the function that the program gave.
    let result = unsafe {
        let (function, argument) = take_start(start);
        function(argument)
    };
    keep_result(result);
    result
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_pthread_create(
    thread: *mut pthread_t,
    attributes: *const pthread_attr_t,
    function: Function,
    argument: usize,
) -> c_int {
    GC_allow_register_threads();
    let Some(start) = foreign::allocate_uncollectable(Contents::Words, size_of::<Start>()) else {
        return libc::EAGAIN;
    };
    // SAFETY: the object has just been allocated, and the other arguments are the program's.
    unsafe {
        at::<Start>(start).write((function, argument));
        let error = pthread_create(thread, attributes, run_thread, start);
        if error != 0 {
            take_start(start);
        }
        error
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_pthread_exit(result: usize) -> ! {
    keep_result(result);
    // SAFETY: this frame has nothing to drop.
    unsafe { pthread_exit(result) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_pthread_join(thread: pthread_t, place: *mut usize) -> c_int {
    let mut result = 0;
    // SAFETY: the program passes a thread, and null or a place for its result.
    unsafe {
        let error = pthread_join(thread, &mut result);
        if error == 0 {
            if !place.is_null() {
                place.write(result);
            }
            REGISTRY.lock().results.forget((thread, result));
        }
        error
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_pthread_detach(thread: pthread_t) -> c_int {
    REGISTRY.lock().results.0.retain(|entry| entry.0 != thread);
    // SAFETY: the program passes a thread.
    unsafe { libc::pthread_detach(thread) }
}

/// glibc already refuses to block the signal that stops threads.
#[unsafe(no_mangle)]
unsafe extern "C" fn GC_pthread_sigmask(
    how: c_int,
    set: *const sigset_t,
    old: *mut sigset_t,
) -> c_int {
    // SAFETY: the program's arguments are those of `pthread_sigmask`.
    unsafe { libc::pthread_sigmask(how, set, old) }
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_suspend_signal() -> c_int {
    foreign::STOP_SIGNAL
}

/// There is no second signal, so this names the one that a program must leave alone.
#[unsafe(no_mangle)]
extern "C" fn GC_get_thr_restart_signal() -> c_int {
    foreign::STOP_SIGNAL
}

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_allow_register_threads() {
    control::initialise();
    HAS_THREADS.store(true, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_parallel() -> c_int {
    c_int::from(HAS_THREADS.load(Relaxed)) * foreign::marking_helpers() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn GC_register_my_thread(_stack_base: *const c_void) -> Status {
    match IS_REGISTERED.replace(true) {
        true => Status::Duplicate,
        false => Status::Success,
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_unregister_my_thread() -> Status {
    IS_REGISTERED.set(false);
    Status::Success
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_stack_base(base: &mut MaybeUninit<usize>) -> Status {
    let (mut start, mut size) = (std::ptr::null_mut(), 0);
    // For the main thread, glibc would read all of `/proc/self/maps`.
    let end = match foreign::is_on_main_stack() {
        true => Some(foreign::main_stack_top()),
        false => own_attribute(|attributes| {
            // SAFETY: the pointers are valid.
            unsafe { libc::pthread_attr_getstack(attributes, &mut start, &mut size) };
            start.addr() + size
        }),
    };
    end.map_or(Status::Unimplemented, |end| {
        base.write(end);
        Status::Success
    })
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_call_with_stack_base(
    function: unsafe extern "C-unwind" fn(*mut usize, usize) -> usize,
    argument: usize,
) -> usize {
    let mut base = 0;
    let place = &raw mut base;
    // SAFETY: it is a local, and the program has given the function for this.
    unsafe {
        place.write(place.addr());
        function(place, argument)
    }
}

/// A thread that waits stays parked through stops whether or not it says so.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_do_blocking(function: Function, data: usize) -> usize {
    // SAFETY: the program has given it for this.
    unsafe { function(data) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn GC_call_with_gc_active(function: Function, data: usize) -> usize {
    // SAFETY: the program has given it for this.
    unsafe { function(data) }
}
