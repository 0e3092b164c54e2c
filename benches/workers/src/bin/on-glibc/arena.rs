//! The floor: a bump pointer, rewound after each step that kept nothing.

use std::alloc::{Layout, alloc};
use std::cell::Cell;

use besom_bench_workers::heap::{Buffers, Heap};
use besom_bench_workers::pointers::{Pointers, Raw};
use besom_bench_workers::protocol::{Job, Report};
use besom_bench_workers::workloads::Step;
use besom_bench_workers::{drive, run};

/// Only the pages that are touched count toward the process's memory.
const CAPACITY: usize = 1 << 30;
const ALIGN: usize = 8;

pub fn run(job: &Job) -> Report {
    run!(job, [BinaryTrees, GcBench], |workload, meter| drive(
        Arena::new(),
        workload,
        meter
    ))
}

#[derive(Clone, Copy)]
struct Arena(&'static Region);

/// Aligned so that the regions of two threads share no cache line.
#[repr(align(128))]
struct Region {
    kept: Cell<*mut u8>,
    next: Cell<*mut u8>,
    end: *mut u8,
}

impl Arena {
    fn new() -> Self {
        // SAFETY: the size is not zero.
        let start = unsafe { alloc(Layout::new::<[u64; CAPACITY / 8]>()) };
        assert!(!start.is_null(), "out of memory");
        let end = start.wrapping_add(CAPACITY);
        Self(Box::leak(Box::new(Region {
            kept: start.into(),
            next: start.into(),
            end,
        })))
    }

    #[inline]
    fn bump(self, size: usize) -> *mut u8 {
        let object = self.0.next.get();
        let next = object.wrapping_add(size.next_multiple_of(ALIGN));
        assert!(next <= self.0.end, "the arena is full");
        self.0.next.set(next);
        object
    }
}

impl Heap for Arena {
    #[inline]
    fn after(self, step: Step) {
        match step {
            Step::Discarded => self.0.next.set(self.0.kept.get()),
            Step::Kept | Step::Built | Step::Done => self.0.kept.set(self.0.next.get()),
        }
    }
}

impl Pointers for Arena {
    type Pointer<T: 'static> = Raw<T>;

    #[inline]
    fn allocate<T: 'static>(self, value: T) -> Raw<T> {
        const { assert!(align_of::<T>() <= ALIGN) };
        // SAFETY: the memory fits, and is reused only once its step has said that it is garbage.
        unsafe { Raw::new(self.bump(size_of::<T>()), value) }
    }
}

impl Buffers for Arena {
    type Buffer = Raw<[u8]>;

    fn buffer(self, len: usize, fill: u8) -> Raw<[u8]> {
        // SAFETY: as in `allocate`.
        unsafe { Raw::filled(self.bump(len), len, fill) }
    }

    fn bytes(buffer: &Raw<[u8]>) -> &[u8] {
        buffer
    }
}
