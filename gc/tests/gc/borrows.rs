//! An object is not dropped under a borrow of memory that it owns.
//!
//! Optimised code needs only the buffer's address once it has the borrow, so these cases have
//! force in release builds, which use link-time optimisation.

use std::cell::RefCell;
use std::hint::black_box;

use besom::{Gc, Weak};

use crate::harness::Case;
use crate::support::{Canary, assert_canaries_live, collect_and_reuse, leaving_no_trace};

pub fn cases() -> Vec<Case> {
    vec![
        case!(str_from_a_string),
        case!(slice_from_a_field_of_another_object),
        case!(iterator_over_a_vec),
        case!(value_in_a_box),
        case!(borrow_from_try_get),
        case!(borrow_from_a_ref_cell),
        case!(borrow_from_an_upgraded_weak),
    ]
}

/// Allocates out of the caller's sight, with garbage after it so that no cursor points at it.
fn lone<T: 'static>(make: impl Fn() -> T) -> Gc<T> {
    leaving_no_trace(|| {
        let object = Gc::new(make());
        // The canaries in this would count as dropped if it were.
        black_box(Gc::new(std::mem::MaybeUninit::<T>::uninit()));
        object
    })
}

fn canaries() -> Vec<Canary> {
    (0..4).map(|_| Canary::new()).collect()
}

fn str_from_a_string() {
    let owner = lone(|| "x".repeat(64));
    let text: &str = &owner;
    collect_and_reuse();
    assert_eq!(black_box(text), "x".repeat(64));
}

fn slice_from_a_field_of_another_object() {
    struct Outer {
        numbers: Gc<Vec<u64>>,
    }
    let outer = lone(|| Outer {
        numbers: lone(|| vec![7; 8]),
    });
    let numbers: &[u64] = &outer.numbers;
    collect_and_reuse();
    assert_eq!(black_box(numbers), [7; 8]);
}

fn iterator_over_a_vec() {
    let owner = lone(canaries);
    for canary in owner.iter() {
        assert_canaries_live();
        canary.check();
    }
}

fn value_in_a_box() {
    let owner = lone(|| Box::new(Canary::new()));
    let canary: &Canary = &owner;
    assert_canaries_live();
    canary.check();
}

fn borrow_from_try_get() {
    let owner = lone(canaries);
    let canary = &Gc::try_get(&owner).unwrap()[2];
    assert_canaries_live();
    canary.check();
}

fn borrow_from_a_ref_cell() {
    let owner = lone(|| RefCell::new(canaries()));
    let guard = owner.borrow();
    let canary = &guard[2];
    assert_canaries_live();
    canary.check();
}

fn borrow_from_an_upgraded_weak() {
    let weak: Weak<_> = leaving_no_trace(|| Gc::downgrade(&lone(canaries)));
    let owner = leaving_no_trace(|| weak.upgrade().expect("nothing has collected yet"));
    let canary = &owner[2];
    assert_canaries_live();
    canary.check();
}
