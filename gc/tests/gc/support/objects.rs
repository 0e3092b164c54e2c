//! Objects that show whether they were freed.

use std::slice;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use besom::Gc;

use super::{STALE, collect, collect_and_reuse, leaving_no_trace};

/// A counter for a static.
pub struct Tally(AtomicUsize);

impl Tally {
    pub const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Adds one, and returns the count before.
    pub fn add(&self) -> usize {
        self.0.fetch_add(1, SeqCst)
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

static MADE: Tally = Tally::new();
static DROPPED: Tally = Tally::new();

/// A value that counts its drops, and points to a plain object whose bytes it can check.
pub struct Canary {
    serial: usize,
    copies: Gc<[usize; 4]>,
    /// A whole word: padding could hold most of a stale pointer, and chain canaries together.
    drops: Tally,
}

impl Canary {
    pub fn new() -> Self {
        let serial = MADE.add();
        Self {
            serial,
            copies: Gc::new([!serial; 4]),
            drops: Tally::new(),
        }
    }

    /// One whose destructor any thread may run.
    pub fn shared() -> Gc<Self> {
        Gc::new_shared(Self::new())
    }

    #[track_caller]
    pub fn check(&self) {
        assert_eq!(self.drops.get(), 0, "a canary is used after its drop");
        assert_eq!(*self.copies, [!self.serial; 4], "a canary was overwritten");
    }

    pub fn made() -> usize {
        MADE.get()
    }

    pub fn dropped() -> usize {
        DROPPED.get()
    }
}

impl Drop for Canary {
    fn drop(&mut self) {
        self.check();
        self.drops.add();
        DROPPED.add();
    }
}

/// Collects, and checks that no canary so far has been dropped.
#[track_caller]
pub fn assert_canaries_live() {
    collect_and_reuse();
    assert!(Canary::made() > 0);
    assert_eq!(Canary::dropped(), 0, "reachable canaries were dropped");
}

/// Collects, and checks that all the canaries so far have been dropped, bar a few.
#[track_caller]
pub fn assert_canaries_die() {
    collect();
    collect_and_reuse();
    let (made, dropped) = (Canary::made(), Canary::dropped());
    assert!(made > 4 * STALE, "too few canaries to tell");
    assert!(
        (made - STALE..=made).contains(&dropped),
        "{dropped} of {made} canaries were dropped"
    );
}

/// A raw object full of a pattern, known by the complement of its address, which is no root.
#[derive(Clone, Copy)]
pub struct Hidden {
    pub complement: usize,
    pub size: usize,
    fill: u8,
}

impl Hidden {
    pub fn new(size: usize) -> Self {
        Self::from_allocator(besom::gc_alloc, size)
    }

    pub fn from_allocator(allocate: fn(usize) -> *mut u8, size: usize) -> Self {
        static SERIAL: Tally = Tally::new();
        let fill = 1 + (SERIAL.add() % 100) as u8;
        let complement = leaving_no_trace(|| {
            let object = allocate(size);
            assert!(!object.is_null());
            // SAFETY: the object has that size.
            unsafe { object.write_bytes(fill, size) };
            !object.expose_provenance()
        });
        Self {
            complement,
            size,
            fill,
        }
    }

    pub fn address(self) -> usize {
        !std::hint::black_box(self.complement)
    }

    pub fn is_intact(self) -> bool {
        besom::is_ptr(self.address()).is_some_and(|object| {
            // SAFETY: the collector says that these bytes are an object.
            let bytes = unsafe { slice::from_raw_parts(object.start(), object.size()) };
            object.start().addr() == self.address()
                && bytes.get(..self.size) == Some(&vec![self.fill; self.size])
        })
    }
}

/// A list of plain 16-byte objects, each of which holds its position.
#[derive(Clone, Copy, Default)]
pub struct Chain(Option<Gc<(Chain, usize)>>);

impl Chain {
    pub const LINK_BYTES: usize = 16;

    pub fn new(length: usize) -> Self {
        (0..length).fold(Self(None), |rest, position| {
            Self(Some(Gc::new((rest, position))))
        })
    }

    /// Walks the list and checks each link.
    #[track_caller]
    pub fn check(self, length: usize) {
        let mut rest = self;
        for expected in (0..length).rev() {
            let position;
            (rest, position) = *rest.0.expect("the chain is cut short");
            assert_eq!(position, expected, "a link was overwritten");
        }
        assert!(rest.0.is_none());
    }
}
