//! What workloads need of a peer: one trait for each shape of object.
//!
//! Each peer brings its own object types, because the precise collectors need their own derives
//! and cells. A heap is passed by value, because `gc-arena` allocates through a context.

use std::ops::Deref;

use allocator_api2::alloc::Allocator;

use crate::pointers::Pointers;
use crate::workloads::Step;

/// What running any workload takes.
pub trait Heap: Copy {
    /// A table of empty slots, whose contents stay alive. It is never dropped, so that no peer is
    /// charged for tearing down what a collector would leave to the kernel.
    fn roots<'a, T>(self, len: usize) -> &'a mut [Option<T>] {
        Vec::leak((0..len).map(|_| None).collect())
    }

    /// Called between steps.
    #[inline]
    fn after(self, _step: Step) {}

    /// Collects the whole heap, if the peer is a collector.
    fn collect(self) {}
}

/// The left and right of a node. A leaf has neither.
pub type Children<T> = [Option<T>; 2];

/// Binary trees that never change, with a `V` in each node.
pub trait Trees<V>: Copy {
    /// A handle to a node.
    type Tree;

    /// Allocates a node.
    fn tree(self, children: Children<Self::Tree>, value: V) -> Self::Tree;

    /// Reads a node.
    fn open(tree: &Self::Tree) -> (&Children<Self::Tree>, &V);
}

/// Binary trees whose leaves can be given children. A node also holds two 32-bit integers.
pub trait MutableTrees: Copy {
    /// A handle to a node.
    type Node;

    /// Allocates a node.
    fn node(self, children: Children<Self::Node>) -> Self::Node;

    /// Stores `children` in `leaf`.
    fn adopt(self, leaf: &Self::Node, children: [Self::Node; 2]);

    /// Visits the children of `node`.
    fn each_child(node: &Self::Node, visit: impl FnMut(&Self::Node));
}

/// Graphs of structs with a `String` for a name and a `Vec` of edges.
pub trait Graphs: Copy {
    /// A handle to a vertex.
    type Vertex: Clone;

    /// Allocates a vertex with no edges.
    fn vertex(self, name: String) -> Self::Vertex;

    /// Adds an edge.
    fn link(self, from: &Self::Vertex, to: &Self::Vertex);

    /// The name of `vertex`.
    fn name(vertex: &Self::Vertex) -> &str;

    /// Follows the edge that was added `index`th.
    fn follow(vertex: &Self::Vertex, index: usize) -> Self::Vertex;
}

/// Bytes that hold no pointers.
pub trait Buffers: Copy {
    /// A handle to the bytes.
    type Buffer;

    /// Allocates `len` bytes and sets each to `fill`.
    fn buffer(self, len: usize, fill: u8) -> Self::Buffer;

    /// Reads the bytes.
    fn bytes(buffer: &Self::Buffer) -> &[u8];
}

/// Objects of any type that are shared and changed freely, and may form cycles.
pub trait Handles: Pointers {
    /// A handle to a `T`.
    type Handle<T: ?Sized + 'static>: Deref<Target = T> + Copy + 'static;

    /// Gives a hash table memory in which the collector finds handles.
    type Tables: Allocator;

    /// Moves `value` to the heap.
    fn handle<T: 'static>(self, value: T) -> Self::Handle<T>;

    /// The same for a value that holds no handle, which some peers have to be told.
    #[inline]
    fn plain<T: 'static>(self, value: T) -> Self::Handle<T> {
        self.handle(value)
    }

    /// Copies `text` to the heap.
    fn text(self, text: &str) -> Self::Handle<str>;

    /// Allocates `len` elements.
    fn slice<T: 'static>(self, len: usize, element: impl FnMut() -> T) -> Self::Handle<[T]>;

    /// See [`Self::Tables`].
    fn tables(self) -> Self::Tables;
}
