//! The workloads whose live heap can be given any size, and how a size becomes a job.

use crate::{Job, Workload};

const MIB: usize = 1 << 20;

/// Two pointers and an integer round up to this.
const NODE_BYTES: usize = 32;

/// The depth of each tree of the tree table and of the server's requests, which makes 63 nodes.
pub const TABLE_TREE_DEPTH: usize = 5;
const TABLE_TREE_NODES: usize = (2 << TABLE_TREE_DEPTH) - 1;

/// A workload that builds a heap of any size, and then keeps it at that size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Steady {
    /// The name in tables and on the command line.
    pub name: &'static str,
    /// What runs.
    pub workload: Workload,
    /// The live sizes that it has unless another is asked for, smallest first.
    pub usual_sizes: &'static [usize],
    /// What Besom takes for each unit of a job's `size`, not counting tables of pointers.
    unit_bytes: usize,
    rounds_per_unit: usize,
}

impl Steady {
    /// See [`Workload::TreeTable`].
    pub const TREE_TABLE: Self = Self {
        name: "tree-table",
        workload: Workload::TreeTable,
        usual_sizes: &[100 * MIB, 1024 * MIB],
        unit_bytes: TABLE_TREE_NODES * NODE_BYTES,
        rounds_per_unit: 4,
    };
    /// See [`Workload::DestructorTable`]. A destructor adds a header to a node.
    pub const DESTRUCTOR_TABLE: Self = Self {
        workload: Workload::DestructorTable,
        unit_bytes: TABLE_TREE_NODES * 48,
        ..Self::TREE_TABLE
    };
    /// See [`Workload::Server`].
    pub const SERVER: Self = Self {
        name: "server",
        workload: Workload::Server,
        usual_sizes: &[128 * MIB, 1024 * MIB],
        unit_bytes: 64,
        rounds_per_unit: 1,
    };
    /// See [`Workload::StoringServer`].
    pub const STORING_SERVER: Self = Self {
        name: "server-stores",
        workload: Workload::StoringServer,
        usual_sizes: &[128 * MIB],
        ..Self::SERVER
    };
    /// See [`Workload::Splay`].
    pub const SPLAY: Self = Self {
        name: "splay",
        workload: Workload::Splay,
        usual_sizes: &[32 * MIB],
        unit_bytes: 320,
        rounds_per_unit: 10,
    };
    /// See [`Workload::Cache`].
    pub const CACHE: Self = Self {
        name: "cache",
        workload: Workload::Cache,
        usual_sizes: &[32 * MIB],
        unit_bytes: 256,
        rounds_per_unit: 8,
    };
    /// See [`Workload::Interpreter`].
    pub const INTERPRETER: Self = Self {
        name: "interpreter",
        workload: Workload::Interpreter,
        usual_sizes: &[4 * MIB],
        unit_bytes: 1024,
        rounds_per_unit: 150,
    };
    /// See [`Workload::ShortLived`].
    pub const SHORT_LIVED: Self = Self {
        name: "short-lived",
        workload: Workload::ShortLived,
        usual_sizes: &[16 * MIB],
        unit_bytes: NODE_BYTES,
        rounds_per_unit: 2,
    };
    /// See [`Workload::PersistentTree`].
    pub const PERSISTENT_TREE: Self = Self {
        name: "persistent-tree",
        workload: Workload::PersistentTree,
        usual_sizes: &[32 * MIB],
        unit_bytes: NODE_BYTES,
        rounds_per_unit: 1,
    };

    /// Those that can be chosen by name.
    pub const ALL: [Self; 8] = [
        Self::TREE_TABLE,
        Self::SERVER,
        Self::STORING_SERVER,
        Self::SPLAY,
        Self::CACHE,
        Self::INTERPRETER,
        Self::SHORT_LIVED,
        Self::PERSISTENT_TREE,
    ];

    /// A job with `live` bytes shared out among `threads`.
    pub fn job(self, live: usize, threads: usize) -> Job {
        let size = (live / threads).div_ceil(self.unit_bytes).max(1);
        Job {
            threads,
            ..Job::new(self.workload, size, self.rounds_per_unit * size)
        }
    }

    /// The bytes that `job` keeps alive, if its workload is one of [`Self::ALL`].
    pub fn live_bytes(job: &Job) -> Option<usize> {
        let steady = Self::ALL.iter().find(|it| it.workload == job.workload)?;
        Some(steady.unit_bytes * job.size * job.threads)
    }
}
