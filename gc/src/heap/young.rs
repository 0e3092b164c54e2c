//! The blocks that may hold young cells, which are all that a young collection has to look through.

use std::sync::atomic::Ordering::Relaxed;

use super::block::{Block, Kind};
use super::{Heap, Tables};

/// Which blocks a collection is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// All.
    Whole,
    /// Those that have been allocated from since the last collection, or in which that left a cell
    /// spared or claimed.
    Young,
}

impl Tables {
    /// Whether `block` may hold young cells.
    #[inline]
    pub fn is_young(&self, block: Block) -> bool {
        self.young.contains(block.start)
    }

    /// Says whether it may.
    #[inline]
    pub fn set_young(&self, block: Block, is_young: bool) {
        if is_young {
            self.young.insert(block.start..block.start + 1);
        } else {
            self.young.remove(block.start..block.start + 1);
        }
    }
}

impl Heap {
    /// Does for the owned blocks what sweeping does for the others, when marks stay: it unmarks the
    /// cells that were only spared, and leaves a block young if it has those or claimed ones.
    pub fn age_owned(&self, scope: Scope) {
        (self.blocks_within(scope, &Kind::OWNED)).for_each(|block| self.age(block));
    }

    fn age(&self, block: Block) {
        let (tables, mut young) = (self.tables, 0);
        for (group, notes) in tables.groups_with_notes(block) {
            let spared = group.spared.load(Relaxed);
            if spared != 0 {
                group.marked.fetch_and(!spared, Relaxed);
                group.spared.store(0, Relaxed);
            }
            young |= spared | notes.claimed.load(Relaxed);
        }
        if young != 0 {
            tables.set_young(block, true);
        } else if tables.is_young(block) {
            // The program is running, and may have freed the block. A collected one that has taken its
            // place must stay young, or its destructors and weak references would be passed over.
            let _space = self.space.lock();
            if self.block_at(block.start) == Some(block) {
                tables.set_young(block, false);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Class;
    use crate::platform::memory::Reservation;

    #[test]
    fn a_block_that_replaces_one_that_is_being_aged_stays_young() {
        let heap = Heap::new(&mut Reservation::new(32 << 20).unwrap(), 16 << 20);
        let class = Class::of_size(32).unwrap();
        let new_slab = |kind| heap.space.lock().empty_slab(kind, class).unwrap();
        let record = new_slab(Kind::OwnedScanned);
        let owned = record.block();
        heap.age(owned);
        assert!(!heap.tables.is_young(owned));

        heap.space.lock().retire(record);
        let weak = new_slab(Kind::Weak).block();
        assert_eq!(weak.start, owned.start);
        heap.age(owned);
        assert!(heap.tables.is_young(weak));
    }
}
