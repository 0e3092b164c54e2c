//! The workloads of `besom-bench throughput`, with their sizes.

use crate::{Job, Shape, Steady, Workload};

/// How large the suite's jobs are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// The sizes that the names state.
    Full,
    /// About a thousandth of the work: enough to see that everything runs.
    Small,
}

/// A workload at one size.
#[derive(Clone, Copy, Debug)]
pub struct Benchmark {
    /// The name in tables and on the command line.
    pub name: &'static str,
    /// The job, for Besom.
    pub job: Job,
    /// Whether a slow peer needs tens of seconds for it.
    pub long: bool,
}

/// Every benchmark, in the order of the tables.
pub fn suite(scale: Scale) -> Vec<Benchmark> {
    use Workload::*;
    const MIB: usize = 1 << 20;
    let full = scale == Scale::Full;
    let depth = |depth| if full { depth } else { depth - 10 };
    let count = |count: usize| if full { count } else { count.div_ceil(1000) };
    let trees = |levels| Job::new(BinaryTrees, depth(levels), 0);
    let sized = |steady: Steady, live| steady.job(count(live), 1);
    let usual = |steady: Steady| sized(steady, steady.usual_sizes[0]);
    let table = |live| sized(Steady::TREE_TABLE, live);
    let twice = |job| Job { threads: 2, ..job };
    let short = |name, job| Benchmark {
        name,
        job,
        long: false,
    };
    let long = |name, job| Benchmark {
        name,
        job,
        long: full,
    };
    let values = |shape: Shape, cycles, live| shape.job(cycles, count(live), count(1024 * MIB));
    let (acyclic, cyclic) = (
        |shape, live| values(shape, false, live * MIB),
        |shape, live| values(shape, true, live * MIB),
    );
    vec![
        short("binary-trees-18", trees(18)),
        long("binary-trees-21", trees(21)),
        short("gcbench", Job::new(GcBench, depth(16), 0)),
        short("graph", Job::new(Graph, 5000, count(400) + 1)),
        short(
            "mixed-sizes",
            Job::new(MixedSizes, count(200_000), count(4_000_000)),
        ),
        short("two-threads", twice(trees(18))),
        short("tree-table-10M", table(10 * MIB)),
        short("tree-table-100M", table(100 * MIB)),
        long("tree-table-1G", table(1024 * MIB)),
        short("ring", Job::new(Ring, count(200_000), count(2_000_000))),
        short("churn", twice(Job::new(Churn, 1000, count(1500) + 8))),
        short(
            "buffers",
            Job {
                threads: 4,
                ..Job::new(OwnedBuffers, count(256) + 8, count(100_000))
            },
        ),
        short("server-128M", sized(Steady::SERVER, 128 * MIB)),
        long("server-1G", sized(Steady::SERVER, 1024 * MIB)),
        short("server-stores", usual(Steady::STORING_SERVER)),
        short("splay", usual(Steady::SPLAY)),
        short("cache", usual(Steady::CACHE)),
        short("interpreter", usual(Steady::INTERPRETER)),
        short("short-lived", usual(Steady::SHORT_LIVED)),
        short("persistent-tree", usual(Steady::PERSISTENT_TREE)),
        short("values-scopes-1M", acyclic(Shape::Scopes, 1)),
        short("values-strings-1M", acyclic(Shape::Strings, 1)),
        short("values-nested-1M", acyclic(Shape::Nested, 1)),
        short("values-scopes-100M", acyclic(Shape::Scopes, 100)),
        short("values-strings-100M", acyclic(Shape::Strings, 100)),
        short("values-nested-100M", acyclic(Shape::Nested, 100)),
        short("values-temporaries-100M", acyclic(Shape::Temporaries, 100)),
        short("cycles-scopes-1M", cyclic(Shape::Scopes, 1)),
        short("cycles-strings-1M", cyclic(Shape::Strings, 1)),
        short("cycles-nested-1M", cyclic(Shape::Nested, 1)),
        short("cycles-scopes-100M", cyclic(Shape::Scopes, 100)),
        short("cycles-strings-100M", cyclic(Shape::Strings, 100)),
        short("cycles-nested-100M", cyclic(Shape::Nested, 100)),
        short("growing-string", Job::new(GrowingString, 2000, count(100))),
    ]
}
