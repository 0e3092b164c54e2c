//! Both kinds of tree, for every peer that can allocate any Rust type with no derive.

use std::cell::OnceCell;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use crate::heap::{Children, MutableTrees, Trees};

/// A family of pointer types, such as `Box`.
pub trait Pointers: Copy + 'static {
    /// A pointer to a `T`.
    type Pointer<T: 'static>: Deref<Target = T>;

    /// Moves `value` to the heap.
    fn allocate<T: 'static>(self, value: T) -> Self::Pointer<T>;
}

/// A node of [`Trees`].
pub struct Tree<P: Pointers, V: 'static> {
    children: Children<P::Pointer<Self>>,
    value: V,
}

impl<P: Pointers, V: 'static> Trees<V> for P {
    type Tree = P::Pointer<Tree<P, V>>;

    #[inline]
    fn tree(self, children: Children<Self::Tree>, value: V) -> Self::Tree {
        self.allocate(Tree { children, value })
    }

    #[inline]
    fn open(tree: &Self::Tree) -> (&Children<Self::Tree>, &V) {
        let node: &Tree<P, V> = tree;
        (&node.children, &node.value)
    }
}

/// A node of [`MutableTrees`].
pub struct Node<P: Pointers> {
    children: [OnceCell<P::Pointer<Self>>; 2],
    _integers: [i32; 2],
}

impl<P: Pointers> MutableTrees for P {
    type Node = P::Pointer<Node<P>>;

    #[inline]
    fn node(self, children: Children<Self::Node>) -> Self::Node {
        self.allocate(Node {
            children: once_cells(children),
            _integers: [0; 2],
        })
    }

    #[inline]
    fn adopt(self, leaf: &Self::Node, [left, right]: [Self::Node; 2]) {
        let cells = &leaf.children;
        assert!(cells[0].set(left).is_ok() && cells[1].set(right).is_ok());
    }

    #[inline]
    fn each_child(node: &Self::Node, visit: impl FnMut(&Self::Node)) {
        node.children
            .iter()
            .filter_map(OnceCell::get)
            .for_each(visit);
    }
}

/// Children that can be set later, at no cost in space.
#[inline]
pub fn once_cells<T>([left, right]: Children<T>) -> [OnceCell<T>; 2] {
    let cell = |child: Option<T>| child.map_or_else(OnceCell::new, OnceCell::from);
    [cell(left), cell(right)]
}

/// A pointer to memory that something else frees, as in C.
pub struct Raw<T: ?Sized>(NonNull<T>);

impl<T> Raw<T> {
    /// Moves `value` into `memory`. Panics if that is null.
    ///
    /// # Safety
    /// `memory` must fit a `T`, and stay allocated for as long as the result is used.
    #[inline]
    pub unsafe fn new(memory: *mut u8, value: T) -> Self {
        let memory = NonNull::new(memory).expect("out of memory").cast();
        // SAFETY: the caller promises room.
        unsafe { memory.write(value) };
        Self(memory)
    }
}

impl Raw<[u8]> {
    /// Fills `len` bytes of `memory`. Panics if that is null.
    ///
    /// # Safety
    /// `memory` must fit `len` bytes, and stay allocated for as long as the result is used.
    #[inline]
    pub unsafe fn filled(memory: *mut u8, len: usize, fill: u8) -> Self {
        let memory = NonNull::new(memory).expect("out of memory");
        // SAFETY: the caller promises room.
        unsafe { memory.write_bytes(fill, len) };
        Self(NonNull::slice_from_raw_parts(memory, len))
    }
}

impl<T> Raw<[T]> {
    /// Fills `memory` with `len` elements. Panics if it is null.
    ///
    /// # Safety
    /// `memory` must fit them, and stay allocated for as long as the result is used.
    #[inline]
    pub unsafe fn from_fn(memory: *mut u8, len: usize, mut element: impl FnMut() -> T) -> Self {
        let memory = NonNull::new(memory).expect("out of memory").cast::<T>();
        for index in 0..len {
            let element = element();
            // SAFETY: the caller promises room.
            unsafe { memory.add(index).write(element) };
        }
        Self(NonNull::slice_from_raw_parts(memory, len))
    }
}

impl Raw<str> {
    /// Copies `text` into `memory`. Panics if that is null.
    ///
    /// # Safety
    /// `memory` must fit the text, and stay allocated for as long as the result is used.
    #[inline]
    pub unsafe fn copied(memory: *mut u8, text: &str) -> Self {
        let copy = ptr::slice_from_raw_parts_mut(memory, text.len()) as *mut str;
        let copy = NonNull::new(copy).expect("out of memory");
        // SAFETY: the caller promises room.
        unsafe { memory.copy_from_nonoverlapping(text.as_ptr(), text.len()) };
        Self(copy)
    }
}

impl<T: ?Sized> Clone for Raw<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Raw<T> {}

impl<T: ?Sized> Deref for Raw<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: each constructor initialises the memory, and its caller keeps it allocated.
        unsafe { self.0.as_ref() }
    }
}
