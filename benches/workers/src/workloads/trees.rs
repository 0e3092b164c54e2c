//! Trees with an integer in each node, which several workloads use.

use std::hint::black_box;

use super::tree_size;
use crate::heap::Trees;

/// A full tree with `value` in each node.
pub fn full<H: Trees<V>, V: From<usize>>(heap: H, depth: usize, value: usize) -> H::Tree {
    let children = match depth {
        0 => [None, None],
        _ => [
            Some(full(heap, depth - 1, value)),
            Some(full(heap, depth - 1, value)),
        ],
    };
    heap.tree(children, value.into())
}

/// A tree of `nodes` nodes that each hold 1. Half of them, rounded down, are left of the root.
pub fn balanced<H: Trees<usize>>(heap: H, nodes: usize) -> Option<H::Tree> {
    let left = nodes / 2;
    let right = nodes.checked_sub(left + 1)?;
    Some(heap.tree([balanced(heap, left), balanced(heap, right)], 1))
}

/// The sum over all nodes.
pub fn sum<H: Trees<usize>>(tree: &H::Tree) -> usize {
    let ([left, right], value) = H::open(tree);
    value + left.as_ref().map_or(0, sum::<H>) + right.as_ref().map_or(0, sum::<H>)
}

/// Builds a full tree of garbage, and returns its sum.
#[inline(never)]
pub fn build_and_sum<H: Trees<usize>>(heap: H, depth: usize, value: usize) -> usize {
    let total = sum::<H>(black_box(&full(heap, depth, value)));
    assert_eq!(total, tree_size(depth) * value, "a new tree is damaged");
    total
}
