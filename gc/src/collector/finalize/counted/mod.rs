//! Finding the cycles of `Rc`s and `Arc`s that nothing else holds.
//!
//! | Step | World | File |
//! |---|---|---|
//! | List the *suspects*: the counted cells that the roots do not reach | stopped | `suspects.rs` |
//! | Tally the handles to each that lie in unreached memory. One with handles missing is a root | either | `../claim_scan.rs` |
//! | Give the verdict: the suspects that are still unmarked are *condemned* | stopped | `suspects.rs` |
//! | Find those that lie on cycles | runs | `cycles.rs` |
//! | Flag them dead, and queue them | runs | here |
//!
//! The tally is a guard and no proof, since a move leaves a stale copy of a handle behind. That is why
//! only the members of cycles are dropped. All else waits for its count to reach zero, as it always would.

mod cycles;
mod numbering;
mod suspects;

use std::alloc::Layout;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;

use crate::counts::{CountedHeader, Maker};
use crate::heap::{Heap, Kind, Scope};
use crate::local::{Caches, FinalizationQueue, Members, VERDICT_IS_FRESH};
use crate::platform::arch::prefetch;
pub use suspects::{HandleTally, Suspects};

/// Acts on the verdict, if there is one. Call it once the program runs again, before any of the dying are due.
pub fn queue_dead_cycles(heap: &Heap, scope: Scope, caches: &Caches, suspects: Suspects) {
    if !VERDICT_IS_FRESH.load(SeqCst) {
        return;
    }
    for cell in suspects.claimed(heap) {
        header(cell.span().start).state.condemn();
    }
    VERDICT_IS_FRESH.store(false, SeqCst);
    // A thread that sees the bits cleared, in the next collection, has to see the flags too.
    fence(SeqCst);
    drop(suspects);
    // Without the memory to search, the cycles are left for the next collection.
    let Ok(mut members) = cycles::find_members(heap, scope) else {
        return;
    };
    members.sort_unstable_by_key(|&(maker, _)| maker);
    for members in members.chunk_by(|a, b| a.0 == b.0) {
        let maker = members[0].0;
        match queue_of(caches, maker) {
            Some(queue) => (members.chunks(Members::MOST))
                .for_each(|members| hand_over(heap, queue, maker, members)),
            None => members
                .iter()
                .for_each(|&(_, start)| abandon(caches, start)),
        }
    }
}

/// The header of a condemned cell.
fn header<'a>(start: usize) -> &'a CountedHeader {
    // SAFETY: if its last handle has gone since the verdict, it is in quarantine until the next collection.
    unsafe { CountedHeader::of(start) }
}

/// Where the dead values of `maker` go, unless nobody is left who may drop them.
fn queue_of(caches: &Caches, maker: Maker) -> Option<&FinalizationQueue> {
    if maker == Maker::NONE {
        return caches.dropper.is_open().then_some(&caches.dropper_due);
    }
    let cache = caches.iter().find(|cache| cache.maker() == maker)?;
    Some(&cache.due)
}

/// Leaks a value, as the standard library would, and spares later collections from finding it again.
fn abandon(caches: &Caches, start: usize) {
    header(start).state.keep();
    caches.note_abandoned();
}

/// Flags `members` dead, and adds an object to the dying whose destructor drops them.
fn hand_over(heap: &Heap, queue: &FinalizationQueue, maker: Maker, members: &[(Maker, usize)]) {
    let layout = Layout::new::<Members>();
    let Some(fresh) = (heap.space.lock()).allocate_large(Kind::Droppable, layout, usize::MAX)
    else {
        return;
    };
    fresh.zero();
    let start = fresh.span.start;
    // Nothing can borrow from it, so it need not outlast its destructor by a collection.
    let block = heap.block_at(start).expect("it has just been allocated");
    heap.tables.notes(block, 0).spent.store(1, SeqCst);
    let starts = members.iter().map(|&(_, member)| member);
    // Each flag takes an atomic instruction, which would wait for its cache line.
    starts.clone().for_each(prefetch);
    let flagged = starts.filter(|&member| header(member).state.flag_dead());
    // SAFETY: the block is new and droppable, and this is the collector.
    unsafe {
        Members::write(start, maker, flagged);
        queue.add_dying(start);
    }
}
