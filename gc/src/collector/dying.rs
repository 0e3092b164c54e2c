//! Finding the objects whose destructors are due.

use crate::heap::{Cell, Heap, Kind};
use crate::mutator::{Cache, Header, Owner};
use crate::runtime::Runtime;

/// Visits each unmarked object that has yet to be dropped, with the thread that is to drop it if
/// that matters. Those whose thread has ended are left out: they are never dropped.
#[inline]
pub fn for_each(heap: &Heap, mut visit: impl FnMut(Cell, Option<&'static Cache>)) {
    for block in heap.blocks_of(Kind::Droppable) {
        for cell in heap
            .tables
            .cells(block, 0..block.cells(), |group, _| group.unmarked())
        {
            // SAFETY: it is allocated, and sweeping has not begun.
            match unsafe { Header::of(cell.span().start) }.owner() {
                Some(Owner::ANY) => visit(cell, None),
                Some(owner) => owner
                    .cache()
                    .into_iter()
                    .for_each(|cache| visit(cell, Some(cache))),
                None => {}
            }
        }
    }
}

/// Flags the unmarked objects dead and lists them as dying.
pub fn flag(runtime: &Runtime) {
    for_each(&runtime.heap, |cell, cache| {
        let (start, list) = (
            cell.span().start,
            cache.map_or(&runtime.shared_due, |cache| &cache.due),
        );
        // SAFETY: it is a droppable cell, and this is the collector.
        unsafe {
            Header::of(start).flag_dead();
            list.add_dying(start);
        }
    });
}

/// Makes the dying due, and calls their threads to drop them.
pub fn release(runtime: &Runtime) {
    let any_shared = runtime.shared_due.release_dying();
    for cache in runtime.caches.iter() {
        if cache.due.release_dying() || any_shared {
            cache.call_to_safepoint();
        }
    }
}
