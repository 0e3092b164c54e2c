//! The global allocator takes no more memory than the program touches, and reuses it cheaply.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;

use besom::Gc;
use fastrand::Rng;

use crate::harness::{Case, in_both_modes};
use crate::support::{
    Canary, KIB, MANY, MIB, assert_canaries_die, assert_canaries_live, collect, leaving_no_trace,
    os, while_collecting,
};

pub fn cases() -> Vec<Case> {
    let beside_collections = vec![
        case!(reused_blocks_are_aligned_zeroed_and_never_shared),
        case!(handles_in_a_reused_block_are_seen),
        case!(reused_block_keeps_no_handle_of_its_last_owner),
        case!(block_keeps_no_handle_of_the_slabs_that_were_there),
        case!(shrunk_block_keeps_no_handle_in_its_end),
    ];
    let mut cases = vec![
        case!(sparse_blocks_take_only_the_pages_that_are_written),
        case!(zeroed_block_is_zero_where_it_overlaps_used_memory),
        case!(huge_block_gives_back_what_it_sheds),
        case!(unused_capacity_is_seldom_cleared),
        case!(freed_blocks_of_idle_threads_are_used_before_the_heap_grows),
        case!(huge_block_is_not_resident_twice_while_it_moves),
        case!(idle_threads_hold_little),
        case!(empty_pages_of_owned_slabs_go_back),
        case!(empty_pages_of_collected_slabs_go_back),
    ];
    cases.extend(in_both_modes(beside_collections));
    cases
}

fn sparse_blocks_take_only_the_pages_that_are_written() {
    let dense: Vec<_> = (0..12 * MIB / 512).map(|_| Gc::new([1u8; 512])).collect();
    collect();
    let (before, mappings) = (os::resident_bytes(), os::mapping_count());
    let sparse = |size: usize| {
        let mut table = vec![0u8; size];
        table.iter_mut().step_by(2 * MIB).for_each(|byte| *byte = 1);
        table
    };
    let mut tables = vec![sparse(256 * MIB)];
    tables.extend((0..128).map(|_| sparse(2 * MIB)));
    // The heap grows in steps that end anywhere in these.
    tables.extend((0..256).map(|_| sparse(MIB + 100 * KIB)));
    assert!(os::resident_bytes() < before + 64 * MIB);
    assert!(os::mapping_count() < mappings + 20);
    black_box((dense, tables));
}

fn zeroed_block_is_zero_where_it_overlaps_used_memory() {
    let kept = (3..20).map(|size| {
        drop(black_box(vec![0xffu8; size * 100 * KIB + 1]));
        let table = black_box(vec![0u8; size * 400 * KIB]);
        assert!(table.chunks(4 * KIB).all(|page| *page == [0; 4 * KIB]));
        table
    });
    black_box(kept.collect::<Vec<_>>());
}

fn huge_block_gives_back_what_it_sheds() {
    let mut buffer = black_box(vec![1u8; 96 * MIB]);
    buffer.truncate(MIB);
    buffer.shrink_to_fit();
    assert!(besom::stats().heap_bytes < 16 * MIB);
    assert!(buffer.iter().all(|&byte| byte == 1));
}

/// A collection in between does have it cleared, once.
fn unused_capacity_is_seldom_cleared() {
    const MARK: usize = 7;
    let handle = Gc::new(0u64);
    let finds_mark = |_: &usize| {
        let mut handles = Vec::with_capacity(64 * KIB);
        handles.push(handle);
        let spare = handles.spare_capacity_mut()[32 * KIB]
            .as_mut_ptr()
            .cast::<usize>();
        // SAFETY: the word is in the block, and the heap's memory always holds some number.
        unsafe {
            let found = black_box(spare).read_volatile();
            spare.write_volatile(MARK);
            found == MARK
        }
    };
    assert!((0..100).filter(finds_mark).count() >= 90);
}

fn reused_blocks_are_aligned_zeroed_and_never_shared() {
    use std::alloc::{Layout, alloc, alloc_zeroed, dealloc};
    let work = |fill: u8| {
        let (mut random, mut held) = (Rng::with_seed(fill.into()), [None; 8]);
        for _ in 0..2000 {
            let (size, align) = (random.usize(8 * KIB..24 * KIB), 1 << random.u32(..14));
            let (layout, zeroed) = (Layout::from_size_align(size, align).unwrap(), random.bool());
            // SAFETY: each block is used within its size, and freed once with its layout.
            unsafe {
                let holds = |block: *mut u8, size, byte| {
                    std::slice::from_raw_parts(block, size) == vec![byte; size]
                };
                let block = if zeroed {
                    alloc_zeroed(layout)
                } else {
                    alloc(layout)
                };
                assert!(block.addr().is_multiple_of(align) && (!zeroed || holds(block, size, 0)));
                block.write_bytes(fill, size);
                if let Some((old, layout)) = held[random.usize(..8)].replace((block, layout)) {
                    assert!(holds(old, layout.size(), fill));
                    dealloc(old, layout);
                }
            }
        }
    };
    while_collecting(|| {
        thread::scope(|scope| (1..=3).for_each(|fill| _ = scope.spawn(move || work(fill))))
    });
    besom::verify().unwrap();
}

fn handles_in_a_reused_block_are_seen() {
    let hold = |_| {
        drop(black_box(vec![1u64; 2 * KIB]));
        let mut list = Vec::with_capacity(2 * KIB);
        list.push(Canary::shared());
        list
    };
    let lists: Vec<_> = while_collecting(|| leaving_no_trace(|| (0..MANY).map(hold).collect()));
    assert_canaries_live();
    lists.iter().for_each(|list| list[0].check());
}

fn many_canaries() -> Vec<Gc<Canary>> {
    (0..4 * KIB).map(|_| Canary::shared()).collect()
}

fn reused_block_keeps_no_handle_of_its_last_owner() {
    let reused = leaving_no_trace(|| {
        drop(black_box(many_canaries()));
        Vec::<u64>::with_capacity(4 * KIB)
    });
    assert_canaries_die();
    black_box(reused);
}

fn block_keeps_no_handle_of_the_slabs_that_were_there() {
    let blocks = leaving_no_trace(|| {
        let handles: [_; MANY] = std::array::from_fn(|_| Canary::shared());
        // Objects are not cleared when they die.
        (0..2 * KIB).for_each(|_| _ = black_box(Gc::new(handles)));
        collect();
        let blocks = [(); 40].map(|()| Vec::<u64>::with_capacity(8 * KIB));
        black_box(&handles);
        blocks
    });
    assert_canaries_die();
    black_box(blocks);
}

/// Both sizes are rounded up to that of the same block.
fn shrunk_block_keeps_no_handle_in_its_end() {
    let list = leaving_no_trace(|| {
        let mut list = vec![None; 4 * KIB];
        list[4 * KIB - MANY..].fill_with(|| Some(Canary::shared()));
        list.truncate(4 * KIB - MANY);
        list.shrink_to_fit();
        list
    });
    assert_canaries_die();
    black_box(list);
}

/// Starts threads that each do `work` and then wait, one after another, and runs `look` while they do.
fn beside_idle_threads(count: usize, work: fn(), look: impl FnOnce() -> usize) -> usize {
    let (has_worked, may_end) = (Barrier::new(2), Barrier::new(count + 1));
    thread::scope(|scope| {
        for _ in 0..count {
            scope.spawn(|| {
                work();
                has_worked.wait();
                may_end.wait();
            });
            has_worked.wait();
        }
        let seen = look();
        may_end.wait();
        seen
    })
}

fn freed_blocks_of_idle_threads_are_used_before_the_heap_grows() {
    let heap_bytes_before = besom::stats().peak_heap_bytes;
    let work = || (1..=7).for_each(|size| drop(black_box(vec![1u8; size * 32 * KIB])));
    let heap_bytes = || besom::stats().peak_heap_bytes;
    assert!(beside_idle_threads(30, work, heap_bytes) < heap_bytes_before + 14 * MIB);
}

fn idle_threads_hold_little() {
    const THREADS: usize = 400;
    let work = || {
        let sizes = std::iter::successors(Some(8), |size| Some(size + 8.max(size / 5)));
        for size in sizes.take_while(|&size| size <= 8 * KIB) {
            black_box((vec![1u8; size], vec![1u64; size / 8]));
        }
    };
    let owned = beside_idle_threads(THREADS, work, || besom::stats().owned_bytes);
    assert!(owned < THREADS * 32 * KIB, "{owned}");
}

fn huge_block_is_not_resident_twice_while_it_moves() {
    const SIZE: usize = 64 * MIB;
    let mut block = vec![1u8; SIZE];
    (0..SIZE)
        .step_by(4093)
        .for_each(|index| block[index] = index as u8);
    let (fence, before) = (black_box(vec![0u8; SIZE]), block.as_ptr());
    block.reserve_exact(SIZE);
    assert_ne!(block.as_ptr(), before, "the case shows nothing");
    assert!(os::peak_resident_bytes() < SIZE + SIZE / 2);
    assert!(
        (0..SIZE)
            .step_by(4093)
            .all(|index| block[index] == index as u8)
    );
    assert_eq!(block[SIZE - 1], 1);
    black_box(fence);
}

/// Makes batches of ever larger objects, and keeps about one in each slab. `make` fills one with a byte.
fn check_survivors<T: std::ops::Deref<Target = [u8]>>(make: impl Fn(&[u8]) -> T, after: fn()) {
    const BATCH: usize = 16 * MIB;
    const SIZES: [usize; 8] = [512, 640, 768, 896, 1024, 1280, 1536, 1792];
    let mut kept = Vec::new();
    for size in SIZES {
        leaving_no_trace(|| {
            let bytes = vec![7; size];
            let batch: Vec<_> = (0..BATCH / size).map(|_| make(&bytes)).collect();
            kept.extend(batch.into_iter().step_by(30 * KIB / size));
        });
        after();
    }
    assert!(
        kept.iter()
            .all(|object| object.iter().all(|&byte| byte == 7))
    );
    besom::verify().unwrap();
    // A larger page holds a whole slab.
    if os::page_size() == 4 * KIB {
        let peak = os::peak_resident_bytes();
        assert!(peak < SIZES.len() * BATCH * 2 / 3, "{peak}");
    }
}

fn empty_pages_of_owned_slabs_go_back() {
    check_survivors(<[u8]>::to_vec, || {});
}

fn empty_pages_of_collected_slabs_go_back() {
    check_survivors(|bytes| Gc::<[u8]>::from(bytes), collect);
}
