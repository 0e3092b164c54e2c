//! `BESOM_DEBUG`: guards around owned blocks, and a quarantine for freed ones.
//!
//! The fast paths do not know of it. Switching it on closes every magazine, so that each free takes
//! the slow path, which comes here; and a thread that comes here empties its magazines, so that its
//! allocations do too. A checked block is an ordinary owned cell with the guards inside it, so it is
//! traced like any other.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use besom_alloc::Os;
use besom_alloc::debug::{Allocation, Backing, CallStack, Checker};

use super::leaks;
use super::report::{self, Fault};
use super::search::Subject;
use crate::heap::{Class, Heap, Kind, owned, quarantine, shelves};
use crate::locks::{Critical, Lock};
use crate::platform::memory::{self, at};
use crate::platform::process;

/// The records of the checked blocks. They are not in the heap, so they keep nothing alive. The lock
/// is taken before the heap's.
pub static CHECKER: Lock<Checker<Os, CallStack>> = Lock::new(Checker::new(Os::new()));

/// The process that began to watch.
static WATCHER: AtomicU32 = AtomicU32::new(0);

/// Has `at_exit` called when the process ends, once. It does not allocate.
pub fn watch(at_exit: extern "C" fn()) {
    if WATCHER
        .compare_exchange(0, std::process::id(), SeqCst, SeqCst)
        .is_ok()
    {
        process::at_exit(at_exit);
    }
}

/// Checks every block, and lists the leaks.
pub fn finish(subject: Subject<'_>) {
    let verdict = CHECKER.lock().check();
    if let Err(error) = verdict {
        report::abort(&Fault::Memory(error), None);
    }
    // A forked child has the blocks of its parent's other threads, without the stacks that hold them.
    if WATCHER.load(SeqCst) == std::process::id() {
        leaks::report(subject);
    }
}

/// The checked block, live or in quarantine, that has `address` in it or in its guards.
pub fn find(address: usize) -> Option<Allocation<CallStack>> {
    CHECKER.lock().find(address)
}

/// Owned cells of one kind, taken and returned one at a time.
struct Cells<'a>(&'a Heap, Kind);

// SAFETY: the heap hands each cell to one owner, and it fits the layout that it was chosen for.
unsafe impl Backing for Cells<'_> {
    fn obtain(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let Self(heap, kind) = *self;
        let start = match Class::of(layout) {
            Some(class) => {
                let slot = [Cell::new(0)];
                owned::take_owned(heap, kind, class, &slot);
                slot[0].get()
            }
            None => {
                let fresh = owned::allocate_large_owned(heap, kind, layout)?;
                if kind.is_scanned() {
                    fresh.zero();
                }
                fresh.span.start
            }
        };
        NonNull::new(at(start))
    }

    /// The kind is looked up, since freeing one block ends the quarantine of others.
    unsafe fn release(&mut self, base: NonNull<u8>, _: Layout) {
        let (heap, start) = (self.0, base.addr().get());
        let block = heap.block_at(start).expect("the cell is allocated");
        // SAFETY: the caller gives the cell up, and it is cleared if it has to be.
        unsafe {
            let Some(class) = block.class() else {
                return owned::free_large_owned(heap, start);
            };
            if block.kind.is_scanned() {
                memory::zero(start..start + block.cell_size);
            }
            owned::return_owned(heap, block.kind, class, &[Cell::new(start)]);
        }
    }
}

/// Allocates a checked block.
pub fn allocate(heap: &Heap, kind: Kind, layout: Layout, zeroed: bool) -> Option<usize> {
    let mut cells = Cells(heap, kind);
    // What is allocated under one of the collector's locks is the collector's, and no root reaches it.
    let start = if Critical::is_entered() || report::is_under_way() {
        cells.obtain(layout)?
    } else {
        let site = CallStack::capture_for(file!());
        // SAFETY: there is only one heap, and it lasts for ever.
        unsafe { CHECKER.lock().allocate(&mut cells, layout, site) }?
    };
    if zeroed {
        // SAFETY: it has just been allocated.
        unsafe { start.write_bytes(0, layout.size()) };
    }
    Some(start.addr().get())
}

/// Frees a block, checked or not. If that is an error, it aborts with a report. A block that
/// `may_be_borrowed` is not filled, and goes to the collector's quarantine instead of the checker's.
///
/// # Safety
/// If `start` is an allocation, nothing uses it again.
pub unsafe fn free(heap: &Heap, start: usize, kind: Kind, layout: Layout, may_be_borrowed: bool) {
    let site = CallStack::capture_for(file!());
    let (mut checker, mut cells) = (CHECKER.lock(), Cells(heap, kind));
    let cell = heap
        .cell_at(start)
        .filter(|&cell| cell.block.kind == kind && !heap.tables.is_spent(cell));
    let is_unchecked_block = cell
        .is_some_and(|cell| cell.span().start == start && shelves::can_serve(cell.block, layout));
    let verdict = match (NonNull::new(at(start)), checker.find(start)) {
        (_, Some(block))
            if (block.address, block.freed_at) == (start, None)
                && (block.size != layout.size() || cell.is_none()) =>
        {
            Err(Fault::WrongLayout(block, layout))
        }
        (Some(pointer), Some(_)) if may_be_borrowed => {
            checker.disown(pointer).map_err(Fault::Memory)
        }
        (Some(_), None) if is_unchecked_block && may_be_borrowed => Ok(()),
        (Some(pointer), Some(_)) => {
            // SAFETY: there is only one heap, and the caller gives the block up.
            unsafe { checker.free(&mut cells, pointer, site) }.map_err(Fault::Memory)
        }
        (Some(pointer), None) if is_unchecked_block => {
            // SAFETY: it is an owned cell, which the caller gives up.
            unsafe { cells.release(pointer, layout) };
            Ok(())
        }
        _ => Err(Fault::NoBlock(start, layout)),
    };
    if let Some(cell) = cell.filter(|_| may_be_borrowed && verdict.is_ok()) {
        quarantine::admit(heap.tables, cell);
    }
    drop(checker);
    // Errors in the memory that a report uses must not start another.
    if let Some(fault) = verdict.err().filter(|_| !report::is_under_way()) {
        report::abort(&fault, Some(site));
    }
}
