//! The values of an interpreter, written once for every handle and every set of containers.

mod define;

use std::cell::RefCell;
use std::hash::BuildHasherDefault;
use std::ops::DerefMut;
use std::sync::Mutex;

use crate::heap::Heap;
use crate::protocol::{Job, Report, Shape, Workload};
use crate::workloads::{
    GrowingString, Nested, Scopes, Strings, Temporaries, Variables, Workload as _,
};
use crate::{drive, on_threads};

/// The operations of a dynamic language. Each panics if it is given the wrong kind of value.
///
/// [`define_values!`](crate::define_values) implements this.
pub trait Values: Heap {
    /// A number, or a handle to a string, a list, a map or a scope.
    type Value: Clone;

    /// Allocates nothing.
    fn number(number: usize) -> Self::Value;

    /// A copy of `text`.
    fn string(text: &str) -> Self::Value;

    /// A new string: `string` followed by `suffix`.
    fn concatenate(string: &Self::Value, suffix: &str) -> Self::Value;

    /// An empty list.
    fn list() -> Self::Value;

    /// An empty map from strings to values.
    fn map() -> Self::Value;

    /// A scope with no variables. As a value, it stands for a closure.
    fn scope(parent: Option<&Self::Value>) -> Self::Value;

    /// Adds an element to a list, or a variable to a scope.
    fn push(target: &Self::Value, value: Self::Value);

    /// Sets a field of a map.
    fn insert(map: &Self::Value, key: &str, value: Self::Value);

    /// Reads an element of a list.
    fn element(list: &Self::Value, index: usize) -> Self::Value;

    /// Reads a field of a map.
    fn field(map: &Self::Value, key: &str) -> Self::Value;

    /// Reads a variable of the scope that is `levels` out from `scope`.
    fn variable(scope: &Self::Value, levels: usize, index: usize) -> Self::Value;

    /// Depends on all that can be reached from `value` through at most `depth` handles.
    fn digest(value: &Self::Value, depth: usize) -> usize;
}

/// What lets a shared value change: a `RefCell` for one thread, or a `Mutex` for several.
pub trait Lock<T> {
    /// Gives sole access to the value.
    fn open(&self) -> impl DerefMut<Target = T>;
}

impl<T> Lock<T> for RefCell<T> {
    #[inline]
    fn open(&self) -> impl DerefMut<Target = T> {
        self.borrow_mut()
    }
}

impl<T> Lock<T> for Mutex<T> {
    #[inline]
    fn open(&self) -> impl DerefMut<Target = T> {
        self.lock().expect("a panic ends the process")
    }
}

/// Every peer's maps use this. With std's, hashing would hide the cost of memory.
pub type Hasher = BuildHasherDefault<rustc_hash::FxHasher>;

/// The standard library's containers, in one module.
pub mod std_containers {
    pub use std::collections::HashMap;
    pub use std::string::String;
    pub use std::vec::Vec;
}

/// Runs `job`, which must be a workload of interpreter values.
pub fn run<H: Values + Sync>(heap: H, job: &Job) -> Report {
    on_threads(job, |thread, meter| match job.workload {
        Workload::Values { shape, .. } => match shape {
            Shape::Scopes => drive(heap, Variables::<Scopes>::new(job, thread), meter),
            Shape::Strings => drive(heap, Variables::<Strings>::new(job, thread), meter),
            Shape::Nested => drive(heap, Variables::<Nested>::new(job, thread), meter),
            Shape::Temporaries => drive(heap, Variables::<Temporaries>::new(job, thread), meter),
        },
        Workload::GrowingString => drive(heap, GrowingString::new(job, thread), meter),
        other => panic!("{} cannot run {other:?}", job.peer.name()),
    })
}

crate::define_values!(mod std_rc: std::rc::Rc, std::cell::RefCell, crate::values::std_containers);
crate::define_values!(mod std_arc: std::sync::Arc, std::sync::Mutex, crate::values::std_containers);
