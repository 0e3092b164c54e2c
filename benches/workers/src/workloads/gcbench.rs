//! GCBench, after John Ellis, Pete Kovac and Hans Boehm.

use std::hint::black_box;
use std::vec;

use super::{Step, Steps, Workload, filled, tree_size};
use crate::heap::{Buffers, MutableTrees};
use crate::protocol::Job;

const LEAST_DEPTH: usize = 4;
const ARRAY_BYTES: usize = 500_000 * size_of::<f64>();
const ARRAY_FILL: u8 = 0x3f;

/// Garbage trees of many depths, built in both directions, beside a tree and an array that live.
pub struct GcBench {
    greatest_depth: usize,
    /// The tasks to come, each with how many times it is done.
    plan: vec::IntoIter<(Task, usize)>,
    current: (Task, usize),
}

#[derive(Clone, Copy)]
enum Task {
    LongLived,
    /// Parents first, so that old nodes are made to point to young ones.
    TopDown(usize),
    BottomUp(usize),
}

impl Workload for GcBench {
    fn new(job: &Job, _thread: usize) -> Self {
        let stretch_depth = job.size + 2;
        let mut plan = vec![(Task::LongLived, 1)];
        for depth in (LEAST_DEPTH..=job.size).step_by(2) {
            let times = 2 * tree_size(stretch_depth) / tree_size(depth);
            plan.extend([
                (Task::TopDown(depth), times),
                (Task::BottomUp(depth), times),
            ]);
        }
        Self {
            greatest_depth: job.size,
            plan: plan.into_iter(),
            current: (Task::BottomUp(stretch_depth), 1),
        }
    }

    fn roots(&self) -> usize {
        1
    }
}

impl<H: MutableTrees + Buffers> Steps<H> for GcBench {
    type Root = (H::Node, H::Buffer);

    fn step(&mut self, heap: H, roots: &mut [Option<Self::Root>]) -> Step {
        if self.current.1 == 0 {
            let Some(next) = self.plan.next() else {
                return Step::Done;
            };
            self.current = next;
        }
        self.current.1 -= 1;
        let (tree, depth) = match self.current.0 {
            Task::LongLived => {
                let tree = top_down(heap, self.greatest_depth);
                roots[0] = Some((tree, heap.buffer(ARRAY_BYTES, ARRAY_FILL)));
                return Step::Kept;
            }
            Task::TopDown(depth) => (top_down(heap, depth), depth),
            Task::BottomUp(depth) => (bottom_up(heap, depth), depth),
        };
        black_box(&tree);
        // GCBench does not read its garbage, so only the last tree of each task is checked.
        if self.current.1 == 0 {
            assert_eq!(count::<H>(&tree), tree_size(depth));
        }
        Step::Discarded
    }

    fn check(&self, roots: &[Option<Self::Root>]) {
        let (tree, array) = filled(&roots[0]);
        assert_eq!(count::<H>(tree), tree_size(self.greatest_depth));
        assert!(H::bytes(array).iter().all(|&byte| byte == ARRAY_FILL));
    }
}

fn top_down<H: MutableTrees>(heap: H, depth: usize) -> H::Node {
    let root = heap.node([None, None]);
    populate(heap, &root, depth);
    root
}

fn populate<H: MutableTrees>(heap: H, leaf: &H::Node, depth: usize) {
    if depth > 0 {
        heap.adopt(leaf, [heap.node([None, None]), heap.node([None, None])]);
        H::each_child(leaf, |child| populate(heap, child, depth - 1));
    }
}

fn bottom_up<H: MutableTrees>(heap: H, depth: usize) -> H::Node {
    heap.node(match depth {
        0 => [None, None],
        _ => [
            Some(bottom_up(heap, depth - 1)),
            Some(bottom_up(heap, depth - 1)),
        ],
    })
}

fn count<H: MutableTrees>(node: &H::Node) -> usize {
    let mut nodes = 1;
    H::each_child(node, |child| nodes += count::<H>(child));
    nodes
}
