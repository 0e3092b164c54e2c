//! `gc_alloc` and `is_ptr`, against a model.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::slice;

use besom::{gc_alloc, gc_alloc_atomic, is_ptr};
use fastrand::Rng;

use crate::harness::Case;
use crate::support::{KIB, MIB, STALE, collect, leaving_no_trace, move_to_c, os};

pub fn cases() -> Vec<Case> {
    vec![
        case!(is_ptr_agrees_with_a_model),
        case!(addresses_outside_the_heap_are_not_objects),
        case!(owned_blocks_are_not_objects),
        case!(cells_not_yet_handed_out_are_not_objects),
        case!(gaps_between_survivors_are_handed_out_once),
        case!(reused_memory_is_zeroed),
        case!(empty_objects_are_distinct),
        case!(impossible_sizes_give_null),
    ]
}

fn extent(address: usize) -> Option<(usize, usize)> {
    is_ptr(address).map(|object| (object.start().addr(), object.size()))
}

fn random_size(random: &mut Rng) -> usize {
    let most = match random.u32(..100) {
        0 => MIB,
        1..10 => 32 * KIB,
        10..40 => 2 * KIB,
        _ => 128,
    };
    random.usize(1..=most)
}

/// The objects handed out and not known to be freed, by the complement of their last byte's address.
#[derive(Default)]
struct Model {
    sizes: BTreeMap<usize, usize>,
}

impl Model {
    fn extent(&self, address: usize) -> Option<(usize, usize)> {
        let (&key, &size) = self.sizes.range(..=!address).next_back()?;
        Some((!key + 1 - size, size)).filter(|&(start, _)| start <= address)
    }

    fn allocate(&mut self, random: &mut Rng) -> usize {
        let wanted = random_size(random);
        let allocate = if random.bool() {
            gc_alloc
        } else {
            gc_alloc_atomic
        };
        let address = allocate(wanted).expose_provenance();
        let (start, size) = extent(address).expect("a new object is an object");
        assert_eq!((start, start % 16), (address, 0));
        assert!(
            (wanted..2 * wanted + 16).contains(&size),
            "{size} bytes for {wanted}"
        );
        let overlap = self.sizes.range(!(start + size - 1)..=!start).next();
        assert_eq!((overlap, self.extent(start + size - 1)), (None, None));
        self.sizes.insert(!(start + size - 1), size);
        address
    }

    /// Forgets the objects that the collector has freed, and returns them.
    fn take_freed(&mut self) -> Vec<(usize, usize)> {
        self.sizes
            .extract_if(.., |&key, _| is_ptr(!key).is_none())
            .collect()
    }

    /// Probes an object's bytes, its header or neighbour below, and what lies above it.
    fn probe(&self, key: usize, size: usize, random: &mut Rng) {
        let (start, end) = (!key + 1 - size, !key + 1);
        let nearby = start - 64 * KIB + random.usize(..128 * KIB);
        for address in [
            start,
            start + size / 2,
            end - 1,
            start - 1,
            start - 8,
            end,
            nearby,
        ] {
            assert_eq!(
                extent(address),
                self.extent(address),
                "{address:#x}, by {start:#x}"
            );
        }
    }
}

fn is_ptr_agrees_with_a_model() {
    const BATCH: usize = 600;
    let (mut random, mut model) = (Rng::with_seed(2), Model::default());
    // Spare capacity is scanned, so a slot is cleared rather than removed.
    let mut kept = Vec::new();
    for _ in 0..8 {
        leaving_no_trace(|| kept.extend((0..BATCH).map(|_| model.allocate(&mut random))));
        kept.iter_mut()
            .filter(|_| random.bool())
            .for_each(|slot| *slot = 0);
        collect();
        leaving_no_trace(|| {
            let freed = model.take_freed();
            let live = kept.iter().filter(|&&address| address != 0);
            assert!(live.clone().all(|&address| model.extent(address).is_some()));
            assert!(model.sizes.len() <= live.count() + STALE);
            for (key, size) in model.sizes.clone().into_iter().chain(freed) {
                model.probe(key, size, &mut random);
            }
        });
        besom::verify().unwrap();
    }
}

fn addresses_outside_the_heap_are_not_objects() {
    static GLOBAL: u8 = 0;
    assert!(is_ptr(0).is_none());
    let object = gc_alloc(16).addr();
    let places = [
        (&raw const GLOBAL).addr(),
        (&raw const object).addr(),
        (cases as *const ()).addr(),
        move_to_c(0u64).addr(),
        os::map_words(1).as_ptr().addr(),
        usize::MAX,
    ];
    let far = (28..64).flat_map(|bit| [object ^ 1 << bit, 1 << (bit - 28)]);
    for address in places.into_iter().chain(far) {
        assert_eq!(extent(address), None, "{address:#x}");
    }
    assert_eq!(extent(object), Some((object, 16)));
}

fn owned_blocks_are_not_objects() {
    for size in [1, 16, 100, 4 * KIB, MIB] {
        let (bytes, words) = (vec![1u8; size], vec![1usize; size]);
        assert_eq!(extent(bytes.as_ptr().addr()), None);
        assert_eq!(extent(words.as_ptr().addr()), None);
    }
}

fn cells_not_yet_handed_out_are_not_objects() {
    let object = gc_alloc(48).addr();
    assert_eq!(extent(object), Some((object, 48)));
    assert_eq!(extent(object + 48), None);
}

/// A thread reserves several gaps at a time, and collections come while it has some left.
fn gaps_between_survivors_are_handed_out_once() {
    let mut random = Rng::with_seed(5);
    let mut kept = BTreeMap::new();
    for serial in 1..24_000usize {
        let cell = gc_alloc(48).cast::<[usize; 6]>();
        // SAFETY: it has that size.
        assert_eq!(unsafe { cell.replace([serial; 6]) }, [0; 6]);
        assert!(!kept.contains_key(&cell) && is_ptr(cell.addr()).is_some());
        if random.u8(..4) == 0 {
            kept.insert(cell, serial);
        }
        // The first collection leaves more gaps than the rest of the loop fills.
        if serial > 16_000 && serial % 397 == 0 {
            collect();
            besom::verify().unwrap();
            let is_object = |index| is_ptr(cell.addr() + 48 * index).is_some();
            let is_kept = |index| kept.contains_key(&cell.wrapping_add(index));
            assert!(
                (1..64)
                    .filter(|&index| is_object(index) != is_kept(index))
                    .count()
                    <= STALE
            );
        }
    }
    for (cell, serial) in kept {
        // SAFETY: the map has kept it.
        assert_eq!(unsafe { *cell }, [serial; 6]);
    }
}

fn reused_memory_is_zeroed() {
    let (mut random, zeroes) = (Rng::with_seed(3), vec![0; MIB]);
    for _ in 0..6 {
        for _ in 0..1000 {
            let size = random_size(&mut random);
            // SAFETY: a new object of that size.
            let bytes = unsafe { slice::from_raw_parts_mut(gc_alloc(size), size) };
            assert!(*bytes == zeroes[..size], "{size} bytes are not all zero");
            // SAFETY: as above.
            unsafe { black_box(bytes.as_mut_ptr()).write_bytes(0xff, size) };
            black_box(vec![0xffu8; size]);
        }
        collect();
    }
}

fn empty_objects_are_distinct() {
    let mut objects = [
        gc_alloc(0),
        gc_alloc(0),
        gc_alloc_atomic(0),
        gc_alloc_atomic(0),
    ];
    objects.sort();
    assert!(objects.is_sorted_by(|low, high| low < high));
    assert!(objects.iter().all(|object| is_ptr(object.addr()).is_some()));
}

fn impossible_sizes_give_null() {
    for size in [
        usize::MAX,
        usize::MAX - 15,
        usize::MAX - 4096,
        isize::MAX as usize,
        1 << 50,
    ] {
        assert!(gc_alloc(size).is_null() && gc_alloc_atomic(size).is_null());
    }
    assert!(!gc_alloc(16).is_null());
    besom::verify().unwrap();
}
