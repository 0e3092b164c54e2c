//! The workloads of interpreter values give one checksum on every sound handle, and not on one that
//! hands a live object out again.

use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ops::Deref;
use std::panic::catch_unwind;

use besom_bench_workers::define_values;
use besom_bench_workers::protocol::{Job, Shape};
use besom_bench_workers::values::{Values, std_arc, std_rc};
use besom_bench_workers::workloads::{
    Nested, Scopes, Step, Steps, Strings, Temporaries, Variables, Workload,
};

/// Now and then it is a handle to the last object of the same type.
pub struct Faulty<T: 'static>(&'static T);

impl<T> Faulty<T> {
    fn new(value: T) -> Self {
        thread_local! {
            static MADE: Cell<usize> = const { Cell::new(0) };
            static LAST: RefCell<HashMap<TypeId, &'static dyn Any>> = RefCell::default();
        }
        MADE.set(MADE.get() + 1);
        let new: &T = Box::leak(Box::new(value));
        let last = LAST.with_borrow_mut(|last| last.insert(TypeId::of::<T>(), new));
        let reused = last.filter(|_| MADE.get().is_multiple_of(101));
        Self(reused.and_then(<dyn Any>::downcast_ref).unwrap_or(new))
    }
}

impl<T> Clone for Faulty<T> {
    fn clone(&self) -> Self {
        Self(self.0)
    }
}

impl<T> Deref for Faulty<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0
    }
}

define_values!(mod faulty: crate::Faulty, std::cell::RefCell, besom_bench_workers::values::std_containers);

fn checksum_of<H: Values, W: Workload + Steps<H>>(heap: H, job: &Job) -> Option<u64> {
    let mut workload = W::new(job, 0);
    let roots = heap.roots(workload.roots());
    while workload.step(heap, roots) != Step::Done {}
    workload.check(roots);
    workload.checksum()
}

fn checksum<H: Values>(heap: H, shape: Shape, cycles: bool) -> Option<u64> {
    let job = shape.job(cycles, 1 << 18, 1 << 20);
    match shape {
        Shape::Scopes => checksum_of::<H, Variables<Scopes>>(heap, &job),
        Shape::Strings => checksum_of::<H, Variables<Strings>>(heap, &job),
        Shape::Nested => checksum_of::<H, Variables<Nested>>(heap, &job),
        Shape::Temporaries => checksum_of::<H, Variables<Temporaries>>(heap, &job),
    }
}

#[test]
fn only_sound_handles_agree() {
    for shape in [
        Shape::Scopes,
        Shape::Strings,
        Shape::Nested,
        Shape::Temporaries,
    ] {
        for cycles in [false, true] {
            let expected = checksum(std_rc::Peer, shape, cycles);
            assert_eq!(checksum(std_arc::Peer, shape, cycles), expected);
            let damaged = catch_unwind(|| checksum(faulty::Peer, shape, cycles));
            assert_ne!(damaged.ok(), Some(expected), "{shape:?}");
        }
    }
}
