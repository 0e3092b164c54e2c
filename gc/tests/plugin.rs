//! A library that uses the collector, for `gc/host.c` to load.

use std::cell::Cell;
use std::hint::black_box;

use besom::Gc;

type Sevens = Gc<[usize; 4]>;

thread_local!(static KEPT: Cell<Option<Sevens>> = const { Cell::new(None) });

/// Holds `live` objects across a collection, with garbage before and after, and aborts if one is damaged.
#[unsafe(no_mangle)]
pub extern "C" fn work(live: usize) {
    let make = |_| Gc::new([7; 4]);
    let churn = || (0..2000).for_each(|_| _ = black_box(Gc::new([0xbad_usize; 4])));
    KEPT.set(Some(KEPT.get().unwrap_or_else(|| make(0))));
    let objects: Vec<Sevens> = (0..live).map(make).collect();
    // Its destructor is due when the thread ends, which may be after `dlclose`.
    black_box(Gc::new(String::from("dropped late")));
    churn();
    let before = besom::stats().collections;
    besom::collect();
    assert!(besom::stats().collections > before);
    churn();
    assert!(
        objects
            .iter()
            .chain(&KEPT.get())
            .all(|object| **object == [7; 4])
    );
}
