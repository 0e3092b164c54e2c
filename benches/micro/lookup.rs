//! `is_ptr`, for each kind of address that it can be given.

use std::hint::black_box;

use besom::{gc_alloc_atomic, is_ptr};
use criterion::Criterion;

const OBJECTS: usize = 4096;

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("is_ptr");
    let mut measure = |name: &str, is_object: bool, addresses: &dyn Fn() -> Vec<usize>| {
        group.bench_function(name, |bencher| {
            // The vector is traced, so the addresses keep their objects alive.
            let addresses = addresses();
            assert!(
                addresses
                    .iter()
                    .all(|&address| is_ptr(address).is_some() == is_object)
            );
            let mut index = 0;
            bencher.iter(|| {
                // An odd stride visits every object, out of the order of allocation.
                index = (index + 2531) % OBJECTS;
                is_ptr(black_box(addresses[index]))
            });
        });
    };
    measure("inside a small object", true, &|| middles(48));
    measure("inside a large object", true, &|| middles(64 << 10));
    measure("outside the heap", false, &|| {
        (0..OBJECTS).map(|index| index * 4096).collect()
    });
    group.finish();
}

fn middles(size: usize) -> Vec<usize> {
    (0..OBJECTS)
        .map(|_| gc_alloc_atomic(size).expose_provenance() + size / 2)
        .collect()
}
