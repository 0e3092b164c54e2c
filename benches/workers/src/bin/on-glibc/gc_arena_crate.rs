//! The crate `gc-arena`: incremental mark and sweep, which runs only between steps.

use besom_bench_workers::heap::{Buffers, Children, Graphs, MutableTrees, Trees};
use besom_bench_workers::protocol::{Job, Report};
use besom_bench_workers::workloads::{Steps, Workload};
use besom_bench_workers::{Meter, run};
use gc_arena::barrier::unlock;
use gc_arena::metrics::Pacing;
use gc_arena::{Arena, Collect, Gc, Lock, Mutation, RefLock, Rootable};

pub fn run(job: &Job) -> Report {
    run!(
        job,
        [BinaryTrees, GcBench, Graph, MixedSizes, TreeTable, Ring],
        |workload, meter| drive(workload, meter)
    )
}

#[derive(Clone, Copy)]
struct Context<'gc>(&'gc Mutation<'gc>);

type Root<'gc, W> = <W as Steps<Context<'gc>>>::Root;

/// Stands in for the common `drive`, because no handle may leave the arena's closures.
fn drive<W>(mut workload: W, meter: &mut Meter)
where
    W: Workload + for<'gc> Steps<Context<'gc>, Root: Collect<'gc> + 'gc> + 'static,
{
    let mut arena = Arena::<Rootable!['gc => Vec<Option<Root<'gc, W>>>]>::new(|_| {
        (0..workload.roots()).map(|_| None).collect()
    });
    // The crate's setting for throughput, where pauses do not matter.
    arena.metrics().set_pacing(Pacing::STOP_THE_WORLD);
    meter.run(|| {
        let step = arena.mutate_root(|mutation, roots| workload.step(Context(mutation), roots));
        arena.collect_debt();
        step
    });
    arena.mutate(|_, roots| workload.check(roots));
    std::mem::forget(arena);
}

#[derive(Collect)]
#[collect(no_drop)]
struct Tree<'gc, V: 'gc> {
    children: Children<Gc<'gc, Tree<'gc, V>>>,
    value: V,
}

impl<'gc, V: Collect<'gc> + 'gc> Trees<V> for Context<'gc> {
    type Tree = Gc<'gc, Tree<'gc, V>>;

    fn tree(self, children: Children<Self::Tree>, value: V) -> Self::Tree {
        Gc::new(self.0, Tree { children, value })
    }

    fn open(tree: &Self::Tree) -> (&Children<Self::Tree>, &V) {
        (&tree.children, &tree.value)
    }
}

#[derive(Collect)]
#[collect(no_drop)]
struct Node<'gc> {
    children: Lock<Children<Gc<'gc, Node<'gc>>>>,
    integers: [i32; 2],
}

impl<'gc> MutableTrees for Context<'gc> {
    type Node = Gc<'gc, Node<'gc>>;

    fn node(self, children: Children<Self::Node>) -> Self::Node {
        Gc::new(
            self.0,
            Node {
                children: Lock::new(children),
                integers: [0; 2],
            },
        )
    }

    fn adopt(self, leaf: &Self::Node, children: [Self::Node; 2]) {
        unlock!(Gc::write(self.0, *leaf), Node, children).set(children.map(Some));
    }

    fn each_child(node: &Self::Node, visit: impl FnMut(&Self::Node)) {
        node.children.get().iter().flatten().for_each(visit);
    }
}

#[derive(Collect)]
#[collect(no_drop)]
struct Vertex<'gc> {
    name: String,
    edges: RefLock<Vec<Gc<'gc, Vertex<'gc>>>>,
}

impl<'gc> Graphs for Context<'gc> {
    type Vertex = Gc<'gc, Vertex<'gc>>;

    fn vertex(self, name: String) -> Self::Vertex {
        Gc::new(
            self.0,
            Vertex {
                name,
                edges: RefLock::default(),
            },
        )
    }

    fn link(self, from: &Self::Vertex, to: &Self::Vertex) {
        unlock!(Gc::write(self.0, *from), Vertex, edges)
            .borrow_mut()
            .push(*to);
    }

    fn name(vertex: &Self::Vertex) -> &str {
        &vertex.name
    }

    fn follow(vertex: &Self::Vertex, index: usize) -> Self::Vertex {
        vertex.edges.borrow()[index]
    }
}

impl<'gc> Buffers for Context<'gc> {
    type Buffer = Gc<'gc, Box<[u8]>>;

    fn buffer(self, len: usize, fill: u8) -> Self::Buffer {
        Gc::new(self.0, vec![fill; len].into_boxed_slice())
    }

    fn bytes(buffer: &Self::Buffer) -> &[u8] {
        buffer
    }
}
