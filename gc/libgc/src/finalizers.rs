//! Finalizers: registering them, finding those that are ready, and running them.

use std::cell::Cell;
use std::ffi::c_int;
use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32};

use besom::foreign::{self, Contents, Tracer, words_in};

use crate::client::REGISTRY;
use crate::hooks::{self, Hook};
use crate::marking::{self, Marks};
use crate::pages::{self, List, Pages};
use crate::table::Table;
use crate::{control, free};

/// Takes an object, and the data that it was registered with.
pub type Procedure = unsafe extern "C-unwind" fn(usize, usize);
type Notifier = unsafe extern "C-unwind" fn();

/// Whether what a ready object points to outlives its finalizer. Here it does in any case.
#[unsafe(no_mangle)]
static GC_java_finalization: AtomicI32 = AtomicI32::new(1);

static ON_DEMAND: AtomicI32 = AtomicI32::new(0);
static NOTIFIER: Hook<Notifier> = Hook::new(None);
/// Whether a collection has left finalizers ready, and no thread has seen to them.
static HAS_NEWS: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Where on the stack this thread is running finalizers, or 0. A flag would stay set for ever
    /// after a `longjmp` out of one.
    static RUNNING_AT: Cell<usize> = const { Cell::new(0) };
}

/// Which finalizers have to wait for an object's own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Those of all that it reaches. So if it reaches itself, it is never finalized.
    Strict,
    /// The same, but its own pointers to itself do not count.
    IgnoreSelf,
    /// None.
    Unordered,
}

/// What to do when an object dies.
#[derive(Clone, Copy)]
struct Finalizer {
    procedure: Procedure,
    data: usize,
    order: Order,
    /// How far into the object the program's pointer to it points.
    offset: u8,
}

/// All the finalizers that have not run.
pub struct Finalizers {
    registered: Table<Finalizer>,
    ready: List<(usize, Finalizer)>,
    /// Whether the ready objects have lost the marks that they got on becoming so.
    are_ready_unmarked: bool,
}

impl Finalizers {
    /// None.
    pub const fn new() -> Self {
        Self {
            registered: Table::new(),
            ready: List::new_in(Pages),
            are_ready_unmarked: false,
        }
    }

    /// How many are registered, and how many are ready.
    pub fn counts(&self) -> (usize, usize) {
        (self.registered.len(), self.ready.len())
    }

    /// Begins a full collection.
    pub fn renew(&mut self) {
        self.registered.renew();
        self.are_ready_unmarked = true;
    }

    /// Marks the data of every finalizer, and the objects that are ready.
    pub fn trace(&self, tracer: &mut dyn Tracer) {
        self.registered.for_each_recent(|_, finalizer| {
            if finalizer.data != 0 {
                tracer.mark(finalizer.data);
            }
        });
        for (object, finalizer) in self.ready.iter().filter(|_| self.are_ready_unmarked) {
            tracer.mark(*object);
            tracer.mark(finalizer.data);
        }
    }

    /// Makes ready the unmarked objects that need not wait, and marks all that the unmarked reach.
    pub fn make_ready(&mut self, marks: &mut Marks, tracer: &mut dyn Tracer) {
        self.registered.for_each_recent(|object, finalizer| {
            if finalizer.order != Order::Unordered && !marks.is_live(object) {
                mark_contents(object, finalizer.order, tracer);
            }
        });
        tracer.finish();
        let (known, ready) = (self.ready.len(), &mut self.ready);
        let mut is_short_of_memory = false;
        self.registered.retain_recent(|object, &finalizer| {
            marks.is_live(object) || {
                let is_left = pages::push(ready, (object, finalizer)).is_err();
                is_short_of_memory |= is_left;
                is_left
            }
        });
        // Only now, since a mark on one of them could keep another waiting.
        for (object, _) in &self.ready[known..] {
            tracer.mark(*object);
        }
        if is_short_of_memory {
            self.registered
                .for_each_recent(|object, _| tracer.mark(object));
        }
        tracer.finish();
        self.registered.age();
        self.are_ready_unmarked = false;
        if !self.ready.is_empty() {
            HAS_NEWS.store(true, Relaxed);
        }
    }
}

/// Marks what the object at `start` points to, and so not the object itself unless it is on a cycle.
fn mark_contents(start: usize, order: Order, tracer: &mut dyn Tracer) {
    let object = foreign::find(start).expect("only an object can be unmarked");
    let ignored = if order == Order::IgnoreSelf {
        object.span()
    } else {
        0..0
    };
    match object.contents {
        Contents::Bytes => {}
        // SAFETY: the heap is always mapped.
        Contents::Words => unsafe { words_in(object.span()) }
            .filter(|word| *word != 0 && !ignored.contains(word))
            .for_each(|word| tracer.mark(word)),
        // SAFETY: it is a described cell, and this is a stop.
        Contents::Described => unsafe { marking::trace_in_stop(object.span(), ignored, tracer) },
    }
}

/// Runs the finalizers that are ready, and returns how many.
fn run_ready() -> c_int {
    let here = 0u8;
    let outer = RUNNING_AT.replace((&raw const here).addr());
    let ready = std::iter::from_fn(|| REGISTRY.lock().finalizers.ready.pop());
    let count = ready.fold(0, |count: c_int, (object, finalizer)| {
        // SAFETY: the program has registered it for this object.
        unsafe { (finalizer.procedure)(object + usize::from(finalizer.offset), finalizer.data) };
        black_box((object, finalizer.data));
        count.saturating_add(1)
    });
    RUNNING_AT.set(outer);
    count
}

/// Runs the finalizers that a collection has left ready, or tells the program to. Returns whether
/// any ran.
#[inline]
pub fn attend() -> bool {
    #[cold]
    fn see_to_news() -> bool {
        let here = 0u8;
        let is_on_demand = ON_DEMAND.load(Relaxed) != 0;
        // The loop further up the stack will come to them.
        let is_nested = !is_on_demand && (&raw const here).addr() < RUNNING_AT.get();
        if is_nested || !HAS_NEWS.swap(false, Relaxed) {
            return false;
        }
        if let Some(notify) = NOTIFIER.get().filter(|_| is_on_demand) {
            // SAFETY: the program has given it for this.
            unsafe { notify() };
        }
        !is_on_demand && run_ready() > 0
    }
    HAS_NEWS.load(Relaxed) && see_to_news()
}

/// The arguments that every way of registering a finalizer takes after the object.
pub struct Request {
    /// The finalizer, or none to remove it.
    pub procedure: Option<Procedure>,
    /// Its second argument.
    pub data: usize,
    /// Where to store the finalizer that the object had, unless this is null.
    pub old_procedure: *mut Option<Procedure>,
    /// The same for that one's data.
    pub old_data: *mut usize,
}

/// Sets the finalizer of the object that starts `offset` bytes before `address`, if one does.
///
/// # Safety
/// The request's pointers are null, or can be written.
pub unsafe fn register(address: usize, offset: u8, order: Order, request: Request) {
    control::initialise();
    let (start, data) = (address.wrapping_sub(offset.into()), request.data);
    let is_object = free::object_at(start).is_some();
    let mut registry = REGISTRY.lock();
    let registered = &mut registry.finalizers.registered;
    let old = match request.procedure.filter(|_| is_object) {
        Some(procedure) => registered.insert(
            start,
            Finalizer {
                procedure,
                data,
                order,
                offset,
            },
        ),
        None => Ok(registered.remove(start)),
    };
    let Ok(old) = old else {
        drop(registry);
        return hooks::warn(
            c"GC Warning: there is no memory to register a finalizer for %p\n",
            address,
        );
    };
    // SAFETY: by the caller's promise.
    unsafe {
        if let Some(place) = request.old_procedure.as_mut() {
            *place = old.map(|old| old.procedure);
        }
        if let Some(place) = request.old_data.as_mut() {
            *place = old.map_or(0, |old| old.data);
        }
    }
}

/// Exports a function that registers finalizers with this offset and order.
macro_rules! export_registration {
    ($name:ident, $offset:expr, $order:expr) => {
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name(
            address: usize,
            procedure: Option<$crate::finalizers::Procedure>,
            data: usize,
            old_procedure: *mut Option<$crate::finalizers::Procedure>,
            old_data: *mut usize,
        ) {
            let request = $crate::finalizers::Request {
                procedure,
                data,
                old_procedure,
                old_data,
            };
            // SAFETY: the program passes null, or places for the old finalizer.
            unsafe { $crate::finalizers::register(address, $offset, $order, request) }
        }
    };
}
pub(crate) use export_registration;

export_registration!(GC_register_finalizer, 0, Order::Strict);
export_registration!(GC_register_finalizer_ignore_self, 0, Order::IgnoreSelf);
export_registration!(GC_register_finalizer_no_order, 0, Order::Unordered);

#[unsafe(no_mangle)]
extern "C-unwind" fn GC_invoke_finalizers() -> c_int {
    run_ready()
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_finalizer_notifier(notifier: Option<Notifier>) {
    NOTIFIER.set(notifier);
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_finalize_on_demand(on: c_int) {
    ON_DEMAND.store(on, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_finalize_on_demand() -> c_int {
    ON_DEMAND.load(Relaxed)
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_java_finalization(on: c_int) {
    GC_java_finalization.store(on, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_java_finalization() -> c_int {
    GC_java_finalization.load(Relaxed)
}
