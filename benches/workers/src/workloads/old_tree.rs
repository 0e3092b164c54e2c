//! Two workloads around one large tree: it is left alone in one, and updated in the other.

use std::ops::Range;

use super::{Step, Steps, Workload, filled, trees};
use crate::heap::Trees;
use crate::protocol::Job;
use crate::random::{Checksum, Random};

/// Builds the large tree, and then a small one of garbage in each round.
pub struct ShortLived {
    nodes: usize,
    steps: Range<usize>,
    checksum: Checksum,
}

impl ShortLived {
    /// The depths of the small trees, in turn: 31 to 511 nodes.
    const DEPTHS: Range<usize> = 4..9;
}

impl Workload for ShortLived {
    fn new(job: &Job, _thread: usize) -> Self {
        Self {
            nodes: job.size,
            steps: 0..1 + job.rounds,
            checksum: Checksum::default(),
        }
    }

    fn roots(&self) -> usize {
        1
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<H: Trees<usize>> Steps<H> for ShortLived {
    type Root = H::Tree;

    fn step(&mut self, heap: H, roots: &mut [Option<H::Tree>]) -> Step {
        match self.steps.next() {
            None => Step::Done,
            Some(0) => {
                roots[0] = trees::balanced(heap, self.nodes);
                Step::Built
            }
            Some(round) => {
                let depth = Self::DEPTHS.start + round % Self::DEPTHS.len();
                self.checksum.add(trees::build_and_sum(heap, depth, round));
                Step::Discarded
            }
        }
    }

    fn check(&self, roots: &[Option<H::Tree>]) {
        let nodes = trees::sum::<H>(filled(&roots[0]));
        assert_eq!(nodes, self.nodes, "the large tree is damaged");
    }
}

/// Each round adds 1 to a random node, in a new version of the tree that shares all but the path to
/// that node. New nodes near the root die young, and those near the leaves replace old ones.
pub struct PersistentTree {
    nodes: usize,
    versions: Range<usize>,
    random: Random,
    checksum: Checksum,
}

impl PersistentTree {
    const VERSIONS_KEPT: usize = 4;

    /// `tree` is [`trees::balanced`] with `nodes` nodes, and `index` counts them from the left.
    fn increment<H>(&mut self, heap: H, tree: &H::Tree, nodes: usize, index: usize) -> H::Tree
    where
        H: Trees<usize, Tree: Clone>,
    {
        let ([left, right], &value) = H::open(tree);
        let middle = nodes / 2;
        if index < middle {
            let left = self.increment(heap, filled(left), middle, index);
            heap.tree([Some(left), right.clone()], value)
        } else if index > middle {
            let passed = middle + 1;
            let right = self.increment(heap, filled(right), nodes - passed, index - passed);
            heap.tree([left.clone(), Some(right)], value)
        } else {
            self.checksum.add(value);
            heap.tree([left.clone(), right.clone()], value + 1)
        }
    }
}

impl Workload for PersistentTree {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            nodes: job.size,
            versions: 0..1 + job.rounds,
            random: Random::new(thread),
            checksum: Checksum::default(),
        }
    }

    fn roots(&self) -> usize {
        Self::VERSIONS_KEPT
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<H: Trees<usize, Tree: Clone>> Steps<H> for PersistentTree {
    type Root = H::Tree;

    fn step(&mut self, heap: H, roots: &mut [Option<H::Tree>]) -> Step {
        match self.versions.next() {
            None => Step::Done,
            Some(0) => {
                roots[0] = trees::balanced(heap, self.nodes);
                Step::Built
            }
            Some(version) => {
                let previous = filled(&roots[(version - 1) % Self::VERSIONS_KEPT]);
                let index = self.random.below(self.nodes);
                let next = self.increment(heap, previous, self.nodes, index);
                roots[version % Self::VERSIONS_KEPT] = Some(next);
                Step::Kept
            }
        }
    }

    fn check(&self, roots: &[Option<H::Tree>]) {
        for version in (0..self.versions.end).rev().take(Self::VERSIONS_KEPT) {
            let total = trees::sum::<H>(filled(&roots[version % Self::VERSIONS_KEPT]));
            assert_eq!(total, self.nodes + version, "a version is damaged");
        }
    }
}
