//! `Gc<T>` in a graph full of cycles.
//!
//! Roads run both ways, so every town is part of a cycle and `Rc` would leak them all. Here the
//! handles are `Copy`, sit in ordinary collections, and need no derive.

use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use besom::Gc;

const NAMES: [&str; 6] = ["Ash", "Birch", "Cedar", "Elm", "Fir", "Hazel"];
const ABANDONED_MAPS: usize = 10_000;

static TOWNS_DROPPED: AtomicUsize = AtomicUsize::new(0);

struct Town {
    name: &'static str,
    roads: RefCell<Vec<Gc<Town>>>,
}

impl Drop for Town {
    fn drop(&mut self) {
        TOWNS_DROPPED.fetch_add(1, Relaxed);
    }
}

/// Builds a ring of towns with one road across it, and returns the first town.
fn build_map() -> Gc<Town> {
    let towns = NAMES.map(|name| {
        let roads = RefCell::default();
        Gc::new(Town { name, roads })
    });
    for (a, b) in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (1, 4)] {
        towns[a].roads.borrow_mut().push(towns[b]);
        towns[b].roads.borrow_mut().push(towns[a]);
    }
    towns[0]
}

/// Every town that can be reached from `start`, nearest first, with its distance in roads.
fn distances(start: Gc<Town>) -> Vec<String> {
    let mut seen = HashSet::from([Gc::as_ptr(&start)]);
    let mut queue = VecDeque::from([(start, 0)]);
    let mut found = Vec::new();
    while let Some((town, distance)) = queue.pop_front() {
        found.push(format!("{} {distance}", town.name));
        for &next in town.roads.borrow().iter() {
            if seen.insert(Gc::as_ptr(&next)) {
                queue.push_back((next, distance + 1));
            }
        }
    }
    found
}

fn main() {
    let home = build_map();
    for _ in 0..ABANDONED_MAPS {
        build_map();
    }
    // Collections start by themselves; this one only brings the count up to date.
    besom::collect();

    println!("still on the map: {}", distances(home).join(", "));
    // A stale word on the stack may keep a map or two for a while.
    let (dropped, abandoned) = (TOWNS_DROPPED.load(Relaxed), ABANDONED_MAPS * NAMES.len());
    println!("dropped {dropped} of {abandoned} abandoned towns");
}
