//! One allocation of garbage, with its share of the collections that follow.

use std::hint::black_box;

use besom::{Gc, gc_alloc, gc_alloc_atomic};
use criterion::{BenchmarkId, Criterion};

struct WithDestructor([usize; 2]);

impl Drop for WithDestructor {
    fn drop(&mut self) {
        black_box(&self.0);
    }
}

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("allocation");
    group.bench_function("Gc::new", |bencher| bencher.iter(|| Gc::new([1usize, 2])));
    group.bench_function("Gc::new with a destructor", |bencher| {
        bencher.iter(|| Gc::new(WithDestructor([1, 2])));
    });
    group.bench_function("Box::new and drop", |bencher| {
        bencher.iter(|| Box::new([1usize, 2]))
    });
    for size in [16, 256, 4096, 1 << 20] {
        group.bench_function(BenchmarkId::new("gc_alloc", size), |bencher| {
            bencher.iter(|| gc_alloc(black_box(size)));
        });
        group.bench_function(BenchmarkId::new("gc_alloc_atomic", size), |bencher| {
            bencher.iter(|| gc_alloc_atomic(black_box(size)));
        });
    }
    group.finish();
}
