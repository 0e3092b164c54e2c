//! The workloads. Each checks its own result, and panics if that is wrong.
//!
//! A workload is a series of steps, and between steps it holds objects only in a table of roots.
//! That is where stalls are measured, and the only place where `gc-arena` can collect.

mod binary_trees;
mod buffers;
mod cache;
mod churn;
mod gcbench;
mod graph;
mod interpreter;
mod old_tree;
mod owned_buffers;
mod server;
mod spin;
mod splay;
mod tree_table;
pub(crate) mod trees;
mod values;

pub use binary_trees::BinaryTrees;
pub use buffers::{MixedSizes, Ring};
pub use cache::Cache;
pub use churn::Churn;
pub use gcbench::GcBench;
pub use graph::Graph;
pub use interpreter::Interpreter;
pub use old_tree::{PersistentTree, ShortLived};
pub use owned_buffers::OwnedBuffers;
pub use server::{Server, StoringServer};
pub use spin::Spin;
pub use splay::Splay;
pub use tree_table::{DestructorTable, TreeTable};
pub use values::{GrowingString, Nested, Scopes, Strings, Temporaries, Variables};

use crate::protocol::Job;

/// What a step did.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// It may have stored what it allocated in the roots.
    Kept,
    /// As `Kept`, and the live heap is now complete. Stalls count from here.
    Built,
    /// All that it allocated is garbage.
    Discarded,
    /// Nothing: the work is over.
    Done,
}

impl Step {
    fn kept(completes_the_heap: bool) -> Self {
        if completes_the_heap {
            Self::Built
        } else {
            Self::Kept
        }
    }
}

/// The part of a workload that does not depend on the peer.
pub trait Workload {
    /// The share of `job` for the thread with this index.
    fn new(job: &Job, thread: usize) -> Self;

    /// How many roots it needs.
    fn roots(&self) -> usize;

    /// A digest of what it has computed, by which to tell that two peers did the same work.
    fn checksum(&self) -> Option<u64> {
        None
    }
}

/// A workload on the heap `H`.
pub trait Steps<H> {
    /// What it keeps between steps.
    type Root;

    /// Does the next piece of work.
    fn step(&mut self, heap: H, roots: &mut [Option<Self::Root>]) -> Step;

    /// Checks what is left after the last step.
    fn check(&self, roots: &[Option<Self::Root>]);
}

/// The number of nodes in a full binary tree.
fn tree_size(depth: usize) -> usize {
    (2 << depth) - 1
}

/// The contents of a root that must have been filled.
fn filled<T>(root: &Option<T>) -> &T {
    root.as_ref().expect("a root is empty")
}
