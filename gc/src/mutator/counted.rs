//! Allocating and freeing the cells of `Rc`s and `Arc`s. They are owned cells, but making one is a safepoint.

use std::alloc::Layout;
use std::any::type_name;
use std::num::NonZeroUsize;
use std::panic::Location;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::fence;
use std::time::Duration;

use super::{condemned, dropper, naming, owned, safepoint, thread};
use crate::collector::pieces;
use crate::counts::{CountedHeader, Maker, ValueType};
use crate::debug::names;
use crate::heap::Kind;
use crate::local::{Cache, DROP_MEMBERS, VERDICT_IS_FRESH};
use crate::{runtime, settings};

/// How long a thread that makes `Send` values waits at a safepoint, if the dropper is behind. It drops
/// more in that time than a thread can make between two safepoints.
const DROPPER_LEAD: Duration = Duration::from_millis(1);

/// Allocates a cell of an owned kind for a `T`, or returns null. Unless that `is_send`, this may run
/// destructors.
#[inline(always)]
#[track_caller]
pub fn allocate<T: ?Sized>(kind: Kind, layout: Layout, is_send: bool) -> *mut u8 {
    let cache = Cache::current();
    if cache.attention.load(Relaxed)
        || !is_send && cache.has_put_off.get()
        || matches!(kind, Kind::Counted) && cache.maker() == Maker::NONE
    {
        return allocate_slowly(kind, layout, is_send, type_name::<T>);
    }
    owned::allocate_of_kind(kind, layout, false)
}

#[cold]
#[inline(never)]
#[track_caller]
fn allocate_slowly(
    kind: Kind,
    layout: Layout,
    is_send: bool,
    name: fn() -> &'static str,
) -> *mut u8 {
    get_ready(kind, is_send);
    let cell = owned::allocate_of_kind(kind, layout, false);
    if names::is_on() {
        let object = NonZeroUsize::new(cell.addr());
        naming::note(object, name(), Some(Location::caller()));
    }
    cell
}

fn get_ready(kind: Kind, is_send: bool) {
    let runtime = runtime::get();
    let caches = runtime.caches;
    let Some(cache) = thread::attach(caches) else {
        return;
    };
    if kind == Kind::Counted && cache.maker() == Maker::NONE {
        pieces::HANDLE_MADE.set();
        DROP_MEMBERS.get_or_init(|| condemned::drop_members);
        dropper::employ(caches);
        thread::expect_end();
        cache.become_maker();
    }
    if is_send && !caches.dropper_due.is_empty() {
        caches.wait_for_dropper(DROPPER_LEAD);
    }
    // Code that shares values between threads allocates while it holds locks.
    let guard = is_send.then(safepoint::defer_destructors);
    safepoint::pass(runtime, cache);
    drop(guard);
    // The guard has asked for attention, which would bring every `Send` value here while anything is due.
    cache.has_put_off.set(is_send && cache.has_due());
    if is_send || settings::stress().is_some() {
        cache.attention.store(settings::stress().is_some(), SeqCst);
    }
}

/// Records the type of a new value, and who is to drop it if it dies on a cycle.
#[inline(always)]
pub fn enrol(header: &CountedHeader, value_type: &'static ValueType, is_send: bool) {
    if is_send || value_type.drop.is_none() {
        return header.state.describe(value_type, Maker::NONE);
    }
    let cache = Cache::current();
    let maker = cache.maker();
    // A thread that is ending may have given up its name. The value then stays unknown to the collector.
    if maker != Maker::NONE {
        cache.undropped.set(cache.undropped.get() + 1);
        header.state.describe(value_type, maker);
    }
}

/// Notes that a value is about to be dropped or moved. A thread that has none left ends with no collection.
#[inline(always)]
pub fn count_as_dropped(header: &CountedHeader) {
    let (cache, maker) = (Cache::current(), header.state.maker());
    if maker != Maker::NONE && maker == cache.maker() {
        cache.undropped.set(cache.undropped.get() - 1);
    }
}

/// Whether a collection has found the value in a counted cell unreachable.
#[inline(always)]
pub fn is_condemned(header: &CountedHeader) -> bool {
    #[cold]
    #[inline(never)]
    fn is_claimed(start: usize) -> bool {
        let heap = runtime::get().heap;
        let is_claimed = (heap.cell_at(start)).is_some_and(|cell| heap.tables.is_claimed(cell));
        fence(Acquire);
        is_claimed
    }
    VERDICT_IS_FRESH.load(SeqCst) && is_claimed(ptr::from_ref(header).addr())
        || header.state.is_condemned()
}

/// Frees a counted cell that has a trailer or is condemned.
///
/// # Safety
/// It was allocated for `layout`, and has no handle left.
#[inline(never)]
pub unsafe fn free_unusual(header: &CountedHeader, layout: Layout) {
    let start = ptr::from_ref(header).addr();
    // SAFETY: the caller's promise is the same.
    unsafe {
        if header.state.is_condemned() {
            condemned::free(start);
        } else {
            owned::free_of_kind(start, Kind::Counted, layout);
        }
    }
}
