//! Binary-trees, as in the Computer Language Benchmarks Game: nodes are two pointers and no more.

use std::hint::black_box;

use super::{Step, Steps, Workload, filled, tree_size};
use crate::heap::Trees;
use crate::protocol::Job;
use crate::random::Checksum;

const LEAST_DEPTH: usize = 4;

/// One large tree that dies, one that lives, then equal weights of garbage at every other depth.
pub struct BinaryTrees {
    greatest_depth: usize,
    stage: Stage,
    checksum: Checksum,
}

enum Stage {
    Stretch,
    LongLived,
    ShortLived { depth: usize, built: usize },
}

impl Workload for BinaryTrees {
    fn new(job: &Job, _thread: usize) -> Self {
        Self {
            greatest_depth: job.size,
            stage: Stage::Stretch,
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

impl<H: Trees<()>> Steps<H> for BinaryTrees {
    type Root = H::Tree;

    fn step(&mut self, heap: H, roots: &mut [Option<H::Tree>]) -> Step {
        match self.stage {
            Stage::Stretch => {
                self.stage = Stage::LongLived;
                build_and_discard(heap, self.greatest_depth + 1, &mut self.checksum)
            }
            Stage::LongLived => {
                self.stage = Stage::ShortLived {
                    depth: LEAST_DEPTH,
                    built: 0,
                };
                roots[0] = Some(build(heap, self.greatest_depth));
                Step::Kept
            }
            Stage::ShortLived { depth, .. } if depth > self.greatest_depth => Step::Done,
            Stage::ShortLived { depth, built } => {
                self.stage = if built + 1 < 1 << (self.greatest_depth - depth + LEAST_DEPTH) {
                    Stage::ShortLived {
                        depth,
                        built: built + 1,
                    }
                } else {
                    Stage::ShortLived {
                        depth: depth + 2,
                        built: 0,
                    }
                };
                build_and_discard(heap, depth, &mut self.checksum)
            }
        }
    }

    fn check(&self, roots: &[Option<H::Tree>]) {
        assert_eq!(
            count::<H>(filled(&roots[0])),
            tree_size(self.greatest_depth)
        );
    }
}

#[inline(never)]
fn build_and_discard<H: Trees<()>>(heap: H, depth: usize, checksum: &mut Checksum) -> Step {
    let nodes = count::<H>(black_box(&build(heap, depth)));
    assert_eq!(nodes, tree_size(depth));
    checksum.add(nodes);
    Step::Discarded
}

fn build<H: Trees<()>>(heap: H, depth: usize) -> H::Tree {
    let children = match depth {
        0 => [None, None],
        _ => [Some(build(heap, depth - 1)), Some(build(heap, depth - 1))],
    };
    heap.tree(children, ())
}

fn count<H: Trees<()>>(tree: &H::Tree) -> usize {
    match H::open(tree).0 {
        [Some(left), Some(right)] => 1 + count::<H>(left) + count::<H>(right),
        _ => 1,
    }
}
