//! What `besom-bench` asks of a worker process, and what the worker answers.
//!
//! The worker takes a [`Job`] as its one argument and prints a [`Report`], both in JSON.

mod peer;
mod report;
mod suite;

use serde::{Deserialize, Serialize};

pub use peer::Peer;
pub use report::{Collector, Distribution, Report, SHORTEST_STALL, Stall, quantile};
pub use suite::{Benchmark, Scale, suite};

/// The exit code of a worker whose peer is not installed. Its message says what to install.
pub const PEER_MISSING: u8 = 69;

/// The depth of each tree of the tree table, which makes 63 nodes.
pub const TABLE_TREE_DEPTH: usize = 5;

/// A program to run. Each says what it makes of a job's `size` and `rounds`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Workload {
    /// Short-lived trees beside a long-lived one of depth `size`.
    BinaryTrees,
    /// Trees built from the top and from the bottom, beside a long-lived one of depth `size`.
    GcBench,
    /// A cyclic graph of `size` vertices, built `rounds` times.
    Graph,
    /// `size` buffers of random length, with `rounds` random replacements.
    MixedSizes,
    /// `size` trees, with `rounds` random replacements.
    TreeTable,
    /// The tree table, with a destructor on every node.
    DestructorTable,
    /// The last `size` of `rounds` messages.
    Ring,
    /// `rounds` batches of `size` owned records, each freed by the next thread.
    Churn,
    /// No allocation at all, for `size` milliseconds.
    Spin,
}

/// One run of one workload on one peer.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Job {
    /// Whose memory to use.
    pub peer: Peer,
    /// What each thread runs.
    pub workload: Workload,
    /// See [`Workload`].
    pub size: usize,
    /// See [`Workload`].
    pub rounds: usize,
    /// How many threads run it at once.
    pub threads: usize,
    /// Whether to read the clock between steps.
    pub watch_stalls: bool,
    /// How many full collections to time after the last step.
    pub full_collections: usize,
}

impl Job {
    /// A job for Besom, on one thread, that measures only time and memory.
    pub fn new(workload: Workload, size: usize, rounds: usize) -> Self {
        Self {
            peer: Peer::Besom,
            workload,
            size,
            rounds,
            threads: 1,
            watch_stalls: false,
            full_collections: 0,
        }
    }

    /// Either tree table, with `live` bytes shared out among `threads`.
    pub fn table(workload: Workload, live: usize, threads: usize) -> Self {
        // Two pointers and an integer round up to 32 bytes. A destructor adds a header.
        let node_bytes = if workload == Workload::DestructorTable {
            48
        } else {
            32
        };
        let tree_bytes = node_bytes * ((2 << TABLE_TREE_DEPTH) - 1);
        let trees = (live / threads).div_ceil(tree_bytes).max(1);
        Self {
            threads,
            ..Self::new(workload, trees, 4 * trees)
        }
    }
}
