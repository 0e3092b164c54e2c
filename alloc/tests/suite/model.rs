//! Random calls, checked against a shadow model of what is allocated and what it holds.

use std::alloc::Layout;
use std::ptr::NonNull;

use besom_alloc::Allocator;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{Pieces, layout};

#[derive(Clone, Debug)]
enum Call {
    Allocate(Layout),
    AllocateZeroed(Layout),
    /// Many of one size, to fill slabs.
    AllocateRun(usize, usize),
    Reallocate(Index, Layout),
    Free(Index),
    /// Every allocation whose position is a multiple of this.
    FreeEvery(usize),
}

fn calls() -> impl Strategy<Value = Vec<Call>> {
    let size =
        prop_oneof![8 => 0..130usize, 5 => 0..1200usize, 2 => 4000..4200usize, 2 => 0..40_000usize];
    let size = prop_oneof![60 => size, 1 => 250_000..300_000usize];
    let shift = prop_oneof![6 => 0..5u32, 1 => 5..14u32];
    let layout = (size, shift).prop_map(|(size, shift)| layout(size, 1usize << shift));
    let call = prop_oneof![
        24 => layout.clone().prop_map(Call::Allocate),
        6 => layout.clone().prop_map(Call::AllocateZeroed),
        1 => (0..130usize, 1..150usize).prop_map(|(size, count)| Call::AllocateRun(size, count)),
        12 => (any::<Index>(), layout).prop_map(|(which, layout)| Call::Reallocate(which, layout)),
        20 => any::<Index>().prop_map(Call::Free),
        1 => (1..4usize).prop_map(Call::FreeEvery),
    ];
    prop::collection::vec(call, 100..200)
}

/// An allocation, every usable byte of which holds `fill`.
#[derive(Clone, Copy)]
struct Shadow {
    payload: NonNull<u8>,
    usable: usize,
    fill: u8,
}

fn holds(payload: NonNull<u8>, len: usize, byte: u8) -> bool {
    // SAFETY: callers pass an initialised part of a live allocation.
    let bytes = unsafe { std::slice::from_raw_parts(payload.as_ptr(), len) };
    // Comparing slices is quick even without optimisation.
    bytes.is_empty() || (bytes[0] == byte && bytes[1..] == bytes[..len - 1])
}

struct Model<'a> {
    heap: &'a mut dyn Allocator,
    /// In address order.
    live: Vec<Shadow>,
    next_fill: u8,
    may_fail: bool,
}

impl Model<'_> {
    fn adopt(&mut self, payload: Option<NonNull<u8>>, layout: Layout) {
        let Some(payload) = payload else {
            return assert!(self.may_fail, "{layout:?} was refused");
        };
        // SAFETY: it has just been allocated.
        let usable = unsafe { self.heap.usable_size(payload) };
        assert!(usable >= layout.size());
        assert!(payload.addr().get().is_multiple_of(layout.align().max(16)));
        self.next_fill = self.next_fill % 255 + 1;
        let place = self.live.partition_point(|other| other.payload < payload);
        self.live.insert(
            place,
            Shadow {
                payload,
                usable,
                fill: self.next_fill,
            },
        );
        for pair in self.live[place.saturating_sub(1)..].windows(2).take(2) {
            let distance = pair[1].payload.addr().get() - pair[0].payload.addr().get();
            assert!(distance >= pair[0].usable.max(1), "two allocations overlap");
        }
        // SAFETY: the usable bytes are the caller's.
        unsafe { payload.write_bytes(self.next_fill, usable) };
    }

    fn take(&mut self, index: usize) -> Shadow {
        let shadow = self.live.remove(index);
        assert!(
            holds(shadow.payload, shadow.usable, shadow.fill),
            "a payload was disturbed"
        );
        shadow
    }

    fn allocate(&mut self, layout: Layout) {
        let payload = self.heap.allocate(layout);
        self.adopt(payload, layout);
    }

    fn reallocate(&mut self, index: usize, layout: Layout) {
        let old = self.take(index);
        // SAFETY: the allocation is live.
        let payload = unsafe { self.heap.reallocate(old.payload, layout) };
        match payload {
            Some(payload) => assert!(holds(payload, old.usable.min(layout.size()), old.fill)),
            None => {
                assert!(
                    layout.size() > old.usable || layout.align() > 16,
                    "shrinking failed"
                );
                self.live.insert(index, old);
            }
        }
        self.adopt(payload, layout);
    }

    fn free(&mut self, index: usize) {
        let payload = self.take(index).payload;
        // SAFETY: the allocation is live, and the model has forgotten it.
        unsafe { self.heap.free(payload) };
    }

    fn apply(&mut self, call: Call) {
        let count = self.live.len();
        match call {
            Call::Allocate(layout) => self.allocate(layout),
            Call::AllocateZeroed(layout) => {
                let payload = self.heap.allocate_zeroed(layout);
                assert!(payload.is_none_or(|payload| holds(payload, layout.size(), 0)));
                self.adopt(payload, layout);
            }
            Call::AllocateRun(size, count) => {
                (0..count).for_each(|_| self.allocate(layout(size, 8)))
            }
            _ if count == 0 => {}
            Call::Reallocate(which, layout) => self.reallocate(which.index(count), layout),
            Call::Free(which) => self.free(which.index(count)),
            Call::FreeEvery(step) => (0..count)
                .step_by(step)
                .rev()
                .for_each(|index| self.free(index)),
        }
        self.heap.check().unwrap();
    }

    fn check_usage(&self) {
        let usage = self.heap.usage();
        assert_eq!(
            usage.allocated_bytes,
            self.live.iter().map(|shadow| shadow.usable).sum()
        );
        assert!(usage.allocated_bytes + usage.free_bytes <= usage.footprint);
    }
}

/// Runs `cases` random sequences on heaps from `create`, over each kind of source: one that grows in
/// one piece, one that leaves gaps, and one that runs out.
pub fn exercise(name: &str, cases: u32, create: impl Fn(Pieces) -> Box<dyn Allocator>) {
    for (seed, capacity, break_every) in [
        (1, 16 << 20, usize::MAX),
        (2, 16 << 20, 3),
        (3, 48 << 10, usize::MAX),
    ] {
        let config = Config {
            cases,
            rng_seed: RngSeed::Fixed(seed),
            failure_persistence: None,
            ..Config::default()
        };
        let verdict = TestRunner::new(config).run(&calls(), |calls| {
            let heap = &mut *create(Pieces::broken(capacity, break_every));
            let mut model = Model {
                heap,
                live: Vec::new(),
                next_fill: 0,
                may_fail: capacity < 1 << 20,
            };
            calls.into_iter().for_each(|call| model.apply(call));
            model.check_usage();
            model.apply(Call::FreeEvery(1));
            model.check_usage();
            Ok(())
        });
        verdict.unwrap_or_else(|error| panic!("{name}: {error}"));
    }
}
