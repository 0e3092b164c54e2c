//! The pause of a full collection, against the live size.

use std::hint::black_box;

use besom::Gc;
use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};

struct Node {
    _children: [Option<Gc<Node>>; 2],
}

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("collection");
    group.sampling_mode(SamplingMode::Flat).sample_size(20);
    // The sizes grow and each tree holds the last, so a stale pointer cannot add to the live heap.
    let (mut live, mut live_nodes) = (None, 0);
    for mebibytes in [1, 4, 16, 64, 256] {
        let bytes: usize = mebibytes << 20;
        group.throughput(Throughput::Bytes(bytes as u64));
        group.bench_function(BenchmarkId::new("live MiB", mebibytes), |bencher| {
            let nodes = bytes / size_of::<Node>();
            if live_nodes < nodes {
                live = node([live, tree(nodes - live_nodes - 1)]);
                live_nodes = nodes;
            }
            bencher.iter(besom::collect);
            assert!(besom::stats().live_bytes >= bytes);
            black_box(&live);
        });
    }
    group.finish();
}

/// A balanced tree of so many nodes.
fn tree(nodes: usize) -> Option<Gc<Node>> {
    let below = nodes.checked_sub(1)?;
    node([tree(below / 2), tree(below.div_ceil(2))])
}

fn node(children: [Option<Gc<Node>>; 2]) -> Option<Gc<Node>> {
    Some(Gc::new(Node {
        _children: children,
    }))
}
