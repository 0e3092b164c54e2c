//! Unreached objects whose makers have ended, and which nobody may drop. They make no claims, so what they
//! own is marked as orphans are. Marking that before the other orphans shows how much it is.

use super::claims::for_each_target;
use super::dying::Unreached;
use crate::heap::{Heap, Kind, Scope};
use crate::local::{Caches, Header};

/// Gives `mark` the unclaimed owned cells that such objects point to, and returns how many objects
/// there are. The claims must have been made.
pub fn mark_owned(heap: &Heap, scope: Scope, caches: &Caches, mut mark: impl FnMut(usize)) -> u64 {
    let mut objects = 0;
    Unreached::for_each(heap, scope, |unreached| {
        for (_, start) in unreached.starts() {
            // SAFETY: it is a droppable cell, and sweeping has not begun.
            let (queue, header) = unsafe { (caches.queue_for(start), Header::of(start)) };
            // An abandoned object has a value to drop, and no thread to do it.
            if queue.is_some() || header.owner().is_none() {
                continue;
            }
            objects += 1;
            let value = start + size_of::<Header>()..start + unreached.block.cell_size;
            for_each_target(heap, value, |_, word, target| {
                let tables = heap.tables;
                if Kind::OWNED.contains(&target.block.kind)
                    && !tables.is_claimed(target)
                    && !tables.is_spent(target)
                {
                    mark(word);
                }
            });
        }
    });
    objects
}
