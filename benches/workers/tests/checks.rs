//! A workload's check must notice a heap that loses or damages objects.
//!
//! That each workload passes on each peer is shown by `besom-bench throughput --small`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use besom_bench_workers::heap::{Buffers, Children, Heap, Trees};
use besom_bench_workers::protocol::{self, Job};
use besom_bench_workers::workloads::{
    BinaryTrees, MixedSizes, Ring, Step, Steps, TreeTable, Workload,
};

#[derive(Clone, Copy)]
struct TestHeap {
    faulty: bool,
}

impl Heap for TestHeap {}

struct Tree<V>(Children<Box<Tree<V>>>, V);

impl<V> Trees<V> for TestHeap {
    type Tree = Box<Tree<V>>;

    fn tree(self, [left, right]: Children<Self::Tree>, value: V) -> Self::Tree {
        Box::new(Tree([left, right.filter(|_| !self.faulty)], value))
    }

    fn open(tree: &Self::Tree) -> (&Children<Self::Tree>, &V) {
        (&tree.0, &tree.1)
    }
}

impl Buffers for TestHeap {
    type Buffer = Vec<u8>;

    fn buffer(self, len: usize, fill: u8) -> Vec<u8> {
        let mut bytes = vec![fill; len];
        bytes[len - 1] ^= u8::from(self.faulty);
        bytes
    }

    fn bytes(buffer: &Vec<u8>) -> &[u8] {
        buffer
    }
}

fn passes_only_on_a_sound_heap<W: Workload + Steps<TestHeap>>(workload: protocol::Workload) {
    for faulty in [false, true] {
        let heap = TestHeap { faulty };
        let mut workload = W::new(&Job::new(workload, 6, 20), 0);
        let roots = heap.roots(workload.roots());
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            while workload.step(heap, roots) != Step::Done {}
            workload.check(roots);
        }));
        assert_eq!(outcome.is_err(), faulty);
    }
}

#[test]
fn trees_that_lose_a_child_are_noticed() {
    passes_only_on_a_sound_heap::<BinaryTrees>(protocol::Workload::BinaryTrees);
    passes_only_on_a_sound_heap::<TreeTable>(protocol::Workload::TreeTable);
}

#[test]
fn buffers_with_one_wrong_bit_are_noticed() {
    passes_only_on_a_sound_heap::<MixedSizes>(protocol::Workload::MixedSizes);
    passes_only_on_a_sound_heap::<Ring>(protocol::Workload::Ring);
}
