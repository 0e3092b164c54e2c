//! The worker for Besom. Its pause target comes from the environment.

use std::cell::RefCell;
use std::process::ExitCode;

use besom::Gc;
use besom_bench_workers::heap::{Buffers, Graphs, Heap};
use besom_bench_workers::pointers::{Pointers, Raw};
use besom_bench_workers::protocol::{Collector, Distribution, Report};
use besom_bench_workers::{drive, run, serve};

fn main() -> ExitCode {
    serve(|job| {
        let report = run!(
            job,
            [
                BinaryTrees,
                GcBench,
                Graph,
                MixedSizes,
                TreeTable,
                DestructorTable,
                Ring,
                Churn,
                Spin
            ],
            |workload, meter| drive(Besom, workload, meter)
        );
        Report {
            collector: Some(own_account()),
            ..report
        }
    })
}

fn own_account() -> Collector {
    let stats = besom::stats();
    let quantile = |share| stats.pauses.quantile(share).as_secs_f64();
    Collector {
        collections: stats.collections,
        concurrent_collections: stats.concurrent_collections,
        pauses: Distribution {
            count: stats.pauses.count(),
            total: stats.pauses.total().as_secs_f64(),
            median: quantile(0.5),
            p99: quantile(0.99),
            p999: quantile(0.999),
            max: stats.pauses.max().as_secs_f64(),
        },
        fallback: stats.fallback.as_ref().map(ToString::to_string),
    }
}

#[derive(Clone, Copy)]
struct Besom;

impl Heap for Besom {
    fn collect(self) {
        besom::collect();
    }
}

impl Pointers for Besom {
    type Pointer<T: 'static> = Gc<T>;

    #[inline]
    fn allocate<T: 'static>(self, value: T) -> Gc<T> {
        Gc::new(value)
    }
}

impl Buffers for Besom {
    type Buffer = Raw<[u8]>;

    #[inline]
    fn buffer(self, len: usize, fill: u8) -> Raw<[u8]> {
        // SAFETY: the object has `len` bytes, and the pointer to it keeps it alive.
        unsafe { Raw::filled(besom::gc_alloc_atomic(len), len, fill) }
    }

    fn bytes(buffer: &Raw<[u8]>) -> &[u8] {
        buffer
    }
}

struct Vertex {
    name: String,
    edges: RefCell<Vec<Gc<Vertex>>>,
}

impl Graphs for Besom {
    type Vertex = Gc<Vertex>;

    fn vertex(self, name: String) -> Gc<Vertex> {
        Gc::new(Vertex {
            name,
            edges: RefCell::default(),
        })
    }

    fn link(self, from: &Gc<Vertex>, to: &Gc<Vertex>) {
        from.edges.borrow_mut().push(*to);
    }

    fn name(vertex: &Gc<Vertex>) -> &str {
        &vertex.name
    }

    fn follow(vertex: &Gc<Vertex>, index: usize) -> Gc<Vertex> {
        vertex.edges.borrow()[index]
    }
}
