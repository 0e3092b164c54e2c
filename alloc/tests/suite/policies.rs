//! Every policy is correct, and picks the block that its definition says.

use std::any::type_name;
use std::ptr::NonNull;

use besom_alloc::policy::{
    AddressOrder, AnyPolicy, BestFit, Deferred, Explicit, Fifo, FirstFit, GoodFit, Immediate,
    Implicit, Lifo, Never, NextFit, Policy, Segregated, SizeTree, Tracking,
};
use besom_alloc::{Allocator, Blocks};

use crate::model;
use crate::support::Pieces;

type Create = fn(Pieces) -> Box<dyn Allocator>;

fn create<P: AnyPolicy + 'static>(source: Pieces) -> Box<dyn Allocator> {
    Box::new(Blocks::<_, P>::with_policy(source))
}

/// One way of tracking and placing, with each kind of coalescing and with a high split threshold.
struct Family {
    name: String,
    immediate: Create,
    deferred: Create,
    never: Create,
    split_256: Create,
    /// What it picks in `placement_and_insertion_decide_the_block`.
    pick: &'static str,
}

fn family<T: Tracking + 'static>(pick: &'static str) -> Family {
    let words = type_name::<T>().split_inclusive(['<', ' ']);
    Family {
        name: words.filter_map(|path| path.rsplit("::").next()).collect(),
        immediate: create::<Policy<T, Immediate>>,
        deferred: create::<Policy<T, Deferred>>,
        never: create::<Policy<T, Never>>,
        split_256: create::<Policy<T, Immediate, 256>>,
        pick,
    }
}

impl Family {
    fn coalescings(&self) -> [Create; 3] {
        [self.immediate, self.deferred, self.never]
    }

    fn is(&self, part: &str) -> bool {
        self.name.contains(part)
    }
}

fn families() -> [Family; 22] {
    [
        family::<Implicit<FirstFit>>("a"),
        family::<Implicit<NextFit>>("b"),
        family::<Implicit<BestFit>>("d"),
        family::<Explicit<FirstFit, Lifo>>("b"),
        family::<Explicit<FirstFit, Fifo>>("c"),
        family::<Explicit<FirstFit, AddressOrder>>("a"),
        family::<Explicit<NextFit, Lifo>>("e"),
        family::<Explicit<NextFit, Fifo>>("d"),
        family::<Explicit<NextFit, AddressOrder>>("b"),
        family::<Explicit<BestFit, Lifo>>("f"),
        family::<Explicit<BestFit, Fifo>>("e"),
        family::<Explicit<BestFit, AddressOrder>>("d"),
        family::<Segregated<FirstFit, Lifo>>("b"),
        family::<Segregated<FirstFit, Fifo>>("c"),
        family::<Segregated<FirstFit, AddressOrder>>("a"),
        family::<Segregated<GoodFit, Lifo>>("b"),
        family::<Segregated<GoodFit, Fifo>>("c"),
        family::<Segregated<GoodFit, AddressOrder>>("a"),
        family::<Segregated<BestFit, Lifo>>("f"),
        family::<Segregated<BestFit, Fifo>>("e"),
        family::<Segregated<BestFit, AddressOrder>>("d"),
        family::<SizeTree>("def"),
    ]
}

/// A heap of blocks that are named by letters.
struct Scene {
    heap: Box<dyn Allocator>,
    blocks: Vec<(char, NonNull<u8>)>,
}

impl Scene {
    /// Lays out `blocks` in address order, with an allocated block between each two, except
    /// before a capital. Then frees those named in `order`.
    fn new(create: Create, blocks: &[(char, usize)], order: &str) -> Self {
        let mut heap = create(Pieces::contiguous(1 << 20));
        let mut place = |&(name, size): &(char, usize)| {
            if !name.is_uppercase() {
                heap.malloc(100).unwrap();
            }
            (name, heap.malloc(size).unwrap())
        };
        let blocks: Vec<_> = blocks.iter().map(&mut place).collect();
        heap.malloc(100).unwrap();
        for name in order.chars() {
            for block in blocks.iter().filter(|block| block.0 == name) {
                // SAFETY: an order names each block once.
                unsafe { heap.free(block.1) };
            }
        }
        Self { heap, blocks }
    }

    /// The block at whose address a request lands, or `-` for any other place.
    fn pick(&mut self, size: usize) -> char {
        let payload = self.heap.malloc(size).unwrap();
        self.heap.check().unwrap();
        self.blocks
            .iter()
            .find(|block| block.1 == payload)
            .map_or('-', |block| block.0)
    }
}

#[test]
fn every_policy_agrees_with_the_model() {
    for family in families() {
        for (index, create) in family
            .coalescings()
            .into_iter()
            .chain([family.split_256])
            .enumerate()
        {
            model::exercise(&format!("{}, variant {index}", family.name), 2, create);
        }
    }
}

#[test]
fn every_bank_count_agrees_with_the_model() {
    model::exercise(
        "one bank",
        4,
        create::<Policy<Segregated<GoodFit, Lifo, 1>>>,
    );
    model::exercise(
        "six banks",
        4,
        create::<Policy<Segregated<GoodFit, Lifo, 6>>>,
    );
}

#[test]
fn placement_and_insertion_decide_the_block() {
    // All are on one of the segregated lists. Taking `x` first leaves a rover there.
    let (tight, loose, largest) = (8392, 8584, 8680);
    let blocks = [
        ('a', loose),
        ('x', largest),
        ('b', loose),
        ('c', loose),
        ('d', tight),
        ('e', tight),
        ('f', tight),
    ];
    for family in families() {
        for create in family.coalescings() {
            let mut scene = Scene::new(create, &blocks, "cexdafb");
            assert_eq!(scene.pick(largest), 'x', "{}", family.name);
            let pick = scene.pick(8300);
            assert!(family.pick.contains(pick), "{} picked {pick}", family.name);
        }
    }
}

#[test]
fn only_a_search_by_size_passes_over_large_blocks() {
    for family in families() {
        let mut scene = Scene::new(
            family.immediate,
            &[('a', 5000), ('b', 200), ('c', 5000)],
            "abc",
        );
        let by_size = family.is("Segregated") || family.is("Best") || family.is("Tree");
        assert_eq!(scene.pick(150) == 'b', by_size, "{}", family.name);
    }
}

#[test]
fn good_fit_gives_up_on_a_list_after_eight_misfits() {
    for (misfits, good_pick) in [(7, 'f'), (8, 'l')] {
        let blocks = [
            vec![('a', 8200); misfits],
            vec![('f', 8600)],
            vec![('b', 8200); misfits],
            vec![('l', 9000)],
        ];
        for family in families().iter().filter(|family| family.is("Segregated")) {
            let expected = if family.is("Good") { good_pick } else { 'f' };
            assert_eq!(
                Scene::new(family.immediate, &blocks.concat(), "afbl").pick(8500),
                expected,
                "{}",
                family.name
            );
        }
    }
}

#[test]
fn links_set_the_smallest_block() {
    for family in families() {
        let mut heap = (family.immediate)(Pieces::contiguous(4096));
        let [first, second] = [(); 2].map(|()| heap.malloc(1).unwrap().addr().get());
        let expected = [
            ("Implicit", 16),
            ("Explicit", 32),
            ("Segregated", 32),
            ("Tree", 48),
        ];
        assert!(
            expected
                .iter()
                .any(|&(kind, size)| family.is(kind) && second - first == size),
            "{}",
            family.name
        );
    }
}

#[test]
fn the_tree_breaks_ties_by_alignment() {
    let blocks: Vec<_> = ('a'..='h').map(|name| (name, 216)).collect();
    let mut scene = Scene::new(create::<Policy<SizeTree>>, &blocks, "abcdefgh");
    let mut expected = scene.blocks.clone();
    expected.sort_by_key(|block| std::cmp::Reverse(block.1.addr().trailing_zeros()));
    assert!(!expected.is_sorted());
    expected
        .iter()
        .for_each(|block| assert_eq!(scene.pick(216), block.0));
}

#[test]
fn coalescing_decides_when_neighbours_serve_as_one() {
    for family in families() {
        // Every placement prefers the pair, once it is one block.
        let order = if family.is("Fifo") { "pQw" } else { "wpQ" };
        let picks = family.coalescings().map(|create| {
            let mut scene = Scene::new(create, &[('p', 200), ('Q', 200), ('w', 600)], order);
            [scene.pick(400), scene.pick(400)]
        });
        assert_eq!(
            picks,
            [['p', 'w'], ['w', 'p'], ['w', '-']],
            "{}",
            family.name
        );
    }
}

#[test]
fn the_threshold_decides_whether_a_block_splits() {
    for family in families() {
        for (create, spare, splits) in [
            (family.immediate, 240, true),
            (family.split_256, 240, false),
            (family.split_256, 256, true),
        ] {
            let mut scene = Scene::new(create, &[('a', 1000)], "");
            let block = scene.blocks[0].1;
            // SAFETY: the block is live until it is freed, and again once it has been picked.
            unsafe {
                let whole = scene.heap.usable_size(block);
                scene.heap.free(block);
                assert_eq!(scene.pick(whole - spare), 'a');
                assert_eq!(
                    scene.heap.usable_size(block) < whole,
                    splits,
                    "{}",
                    family.name
                );
            }
        }
    }
}
