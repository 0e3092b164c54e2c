//! The tree table: a large, steady live heap of small objects, made in steps of one small tree.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Range;

use super::{Step, Steps, Workload, filled, tree_size, trees};
use crate::heap::Trees;
use crate::protocol::{Job, TABLE_TREE_DEPTH};
use crate::random::{Checksum, Random};

/// Nodes are two pointers and an integer.
pub type TreeTable = Table<usize>;

/// The integer has a destructor.
pub type DestructorTable = Table<Destructible>;

/// Fills a table with trees, then replaces random ones. Each node holds the index of its slot.
pub struct Table<V> {
    slots: usize,
    steps: Range<usize>,
    random: Random,
    checksum: Checksum,
    value: PhantomData<V>,
}

impl<V> Workload for Table<V> {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            slots: job.size,
            steps: 0..job.size + job.rounds,
            random: Random::new(thread),
            checksum: Checksum::default(),
            value: PhantomData,
        }
    }

    fn roots(&self) -> usize {
        self.slots
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<H: Trees<V>, V: From<usize> + PartialEq<usize>> Steps<H> for Table<V> {
    type Root = H::Tree;

    fn step(&mut self, heap: H, roots: &mut [Option<H::Tree>]) -> Step {
        let Some(step) = self.steps.next() else {
            return Step::Done;
        };
        let slot = if step < self.slots {
            step
        } else {
            self.random.below(self.slots)
        };
        self.checksum.add(slot);
        roots[slot] = Some(trees::full(heap, TABLE_TREE_DEPTH, slot));
        Step::Kept
    }

    fn check(&self, roots: &[Option<H::Tree>]) {
        let nodes = tree_size(TABLE_TREE_DEPTH);
        for (slot, root) in roots.iter().enumerate() {
            assert_eq!(
                count::<H, V>(filled(root), slot),
                nodes,
                "tree {slot} is damaged"
            );
        }
        let garbage = (self.steps.end - self.slots) * nodes;
        assert!(
            DESTROYED.get() <= garbage,
            "more nodes were destroyed than died"
        );
    }
}

/// Counts the nodes that hold `slot`.
fn count<H: Trees<V>, V: PartialEq<usize>>(tree: &H::Tree, slot: usize) -> usize {
    let (children, value) = H::open(tree);
    let below: usize = children
        .iter()
        .flatten()
        .map(|child| count::<H, V>(child, slot))
        .sum();
    below + usize::from(*value == slot)
}

thread_local! {
    static DESTROYED: Cell<usize> = const { Cell::new(0) };
}

/// An integer that counts its own destruction.
pub struct Destructible(usize);

impl Drop for Destructible {
    #[inline]
    fn drop(&mut self) {
        DESTROYED.set(DESTROYED.get() + 1);
    }
}

impl From<usize> for Destructible {
    #[inline]
    fn from(value: usize) -> Self {
        Self(value)
    }
}

impl PartialEq<usize> for Destructible {
    fn eq(&self, other: &usize) -> bool {
        self.0 == *other
    }
}
