//! The crate `gc`: mark and sweep, with a heap for each thread and counted roots.

#![allow(non_local_definitions, reason = "in the code that `gc` derives")]

use besom_bench_workers::heap::{Buffers, Children, Graphs, Heap, MutableTrees, Trees};
use besom_bench_workers::protocol::{Job, Report};
use besom_bench_workers::{drive, run};
use gc::{Finalize, Gc, GcCell, Trace, custom_trace};

pub fn run(job: &Job) -> Report {
    run!(
        job,
        [BinaryTrees, GcBench, Graph, MixedSizes, TreeTable, Ring],
        |workload, meter| drive(GcCrate, workload, meter)
    )
}

#[derive(Clone, Copy)]
struct GcCrate;

impl Heap for GcCrate {
    fn collect(self) {
        gc::force_collect();
    }
}

#[derive(Finalize)]
struct Tree<V: Trace + 'static> {
    children: Children<Gc<Tree<V>>>,
    value: V,
}

// SAFETY: both fields are marked. The derive cannot handle a type that is generic and recursive.
unsafe impl<V: Trace + 'static> Trace for Tree<V> {
    custom_trace!(this, {
        // SAFETY: `mark` passes on to each field the very call that was made on the whole.
        unsafe {
            mark(&this.children);
            mark(&this.value);
        }
    });
}

impl<V: Trace + 'static> Trees<V> for GcCrate {
    type Tree = Gc<Tree<V>>;

    fn tree(self, children: Children<Self::Tree>, value: V) -> Self::Tree {
        Gc::new(Tree { children, value })
    }

    fn open(tree: &Self::Tree) -> (&Children<Self::Tree>, &V) {
        (&tree.children, &tree.value)
    }
}

#[derive(Trace, Finalize)]
struct Node {
    children: GcCell<Children<Gc<Node>>>,
    integers: [i32; 2],
}

impl MutableTrees for GcCrate {
    type Node = Gc<Node>;

    fn node(self, children: Children<Gc<Node>>) -> Gc<Node> {
        Gc::new(Node {
            children: GcCell::new(children),
            integers: [0; 2],
        })
    }

    fn adopt(self, leaf: &Gc<Node>, children: [Gc<Node>; 2]) {
        *leaf.children.borrow_mut() = children.map(Some);
    }

    fn each_child(node: &Gc<Node>, visit: impl FnMut(&Gc<Node>)) {
        node.children.borrow().iter().flatten().for_each(visit);
    }
}

#[derive(Trace, Finalize)]
struct Vertex {
    name: String,
    edges: GcCell<Vec<Gc<Vertex>>>,
}

impl Graphs for GcCrate {
    type Vertex = Gc<Vertex>;

    fn vertex(self, name: String) -> Gc<Vertex> {
        Gc::new(Vertex {
            name,
            edges: GcCell::default(),
        })
    }

    fn link(self, from: &Gc<Vertex>, to: &Gc<Vertex>) {
        from.edges.borrow_mut().push(to.clone());
    }

    fn name(vertex: &Gc<Vertex>) -> &str {
        &vertex.name
    }

    fn follow(vertex: &Gc<Vertex>, index: usize) -> Gc<Vertex> {
        vertex.edges.borrow()[index].clone()
    }
}

impl Buffers for GcCrate {
    type Buffer = Gc<Box<[u8]>>;

    fn buffer(self, len: usize, fill: u8) -> Self::Buffer {
        Gc::new(vec![fill; len].into_boxed_slice())
    }

    fn bytes(buffer: &Self::Buffer) -> &[u8] {
        buffer
    }
}
