//! What the block layer promises beyond allocating correctly.

use std::ptr::NonNull;

use besom_alloc::Blocks;

use crate::support::{Pieces, layout};

const TILE: usize = 32768;

fn heap() -> Blocks<Pieces> {
    Blocks::new(Pieces::contiguous(32 << 20))
}

fn allocate(blocks: &mut Blocks<Pieces>, size: usize) -> NonNull<u8> {
    blocks.allocate(layout(size, 16)).unwrap()
}

fn free(blocks: &mut Blocks<Pieces>, payload: NonNull<u8>) {
    // SAFETY: each test frees its own allocations, once.
    unsafe { blocks.free(payload) };
    blocks.check().unwrap();
}

fn free_sizes(blocks: &Blocks<Pieces>) -> Vec<usize> {
    blocks
        .walk()
        .filter(|block| !block.allocated)
        .map(|block| block.size + 8)
        .collect()
}

#[test]
fn coalesces_in_all_four_cases() {
    let mut blocks = heap();
    blocks.grow(32 + 7 * 64);
    let row: Vec<_> = (0..7).map(|_| allocate(&mut blocks, 56)).collect();
    for (index, expected) in [
        (1, &[64][..]),
        (2, &[128]),
        (5, &[128, 64]),
        (4, &[128, 128]),
        (3, &[320]),
    ] {
        free(&mut blocks, row[index]);
        assert_eq!(free_sizes(&blocks), expected);
    }
}

#[test]
fn aligned_blocks_tile_and_their_holes_are_found_among_misfits() {
    let mut blocks = heap();
    let tile = layout(TILE - 16, TILE);
    let tiles: Vec<_> = (0..8).map(|_| blocks.allocate(tile).unwrap()).collect();
    assert!(
        tiles
            .windows(2)
            .all(|pair| pair[1].addr().get() - pair[0].addr().get() == TILE)
    );
    allocate(&mut blocks, 2 * TILE + 24);
    let misfits: Vec<_> = (0..100).map(|_| allocate(&mut blocks, TILE - 16)).collect();
    misfits
        .iter()
        .step_by(2)
        .for_each(|&misfit| free(&mut blocks, misfit));
    [1, 3, 4]
        .into_iter()
        .for_each(|index| free(&mut blocks, tiles[index]));
    for index in [1, 3, 4] {
        assert_eq!(blocks.allocate_existing(tile), Some(tiles[index]));
    }
    assert_eq!(blocks.allocate_existing(tile), None);
}

#[test]
fn allocate_at_offers_the_smallest_first_and_takes_the_named_address() {
    let mut blocks = heap();
    let sizes = [40_008, 2_104, 104, 2_056, 20_008, 504];
    let holes = sizes.map(|size| (allocate(&mut blocks, size), allocate(&mut blocks, 100)).0);
    holes.into_iter().for_each(|hole| free(&mut blocks, hole));
    blocks.grow(30_000);
    let top = blocks.walk().last().unwrap().size;

    let mut offered = Vec::new();
    let refused = blocks.allocate_at(200, |range| {
        offered.push(range.len());
        Some(range.end - 8)
    });
    assert_eq!(
        (refused, offered),
        (None, vec![504, 2_056, 2_104, 20_008, top, 40_008])
    );

    let wanted = holes[4].addr().get() + 16;
    let placed = blocks.allocate_at(200, |range| range.contains(&wanted).then_some(wanted));
    assert_eq!(placed.unwrap().addr().get(), wanted);
    blocks.check().unwrap();
}

#[test]
fn merging_leaves_untouched_memory_zero() {
    let mut blocks = heap();
    let row: Vec<_> = (1..40)
        .map(|n| blocks.allocate(layout(n * n * 20, 16 << (n % 5))))
        .collect();
    for index in (0..39).map(|n| n * 7 % 39) {
        free(&mut blocks, row[index].unwrap());
    }
    let [whole] = blocks.walk().collect::<Vec<_>>()[..] else {
        panic!("more than one block")
    };
    // SAFETY: the source's buffer is initialised, and nothing writes to it meanwhile.
    let bytes = unsafe { std::slice::from_raw_parts(whole.payload.as_ptr(), whole.size) };
    assert!(bytes[56..whole.size - 16].iter().all(|&byte| byte == 0));
}

#[test]
fn resizes_in_place_where_there_is_room() {
    let mut blocks = heap();
    let [first, second, last] = [100, 100, 100].map(|size| allocate(&mut blocks, size));
    // SAFETY: each block is live when it is resized.
    unsafe {
        assert!(!blocks.resize_in_place(first, 200));
        free(&mut blocks, second);
        assert!(blocks.resize_in_place(first, 200));
        assert!(blocks.resize_in_place(first, 10));
        assert_eq!(blocks.usable_size(first), 24);
        assert!(blocks.resize_in_place(last, 1 << 20));
        assert!(!blocks.resize_in_place(last, usize::MAX));
    }
    blocks.check().unwrap();
}

#[test]
fn grows_by_extents_that_do_not_adjoin() {
    let mut blocks = Blocks::new(Pieces::broken(1 << 20, 1));
    let row: Vec<_> = (1..20).map(|n| allocate(&mut blocks, n * 500)).collect();
    row.into_iter()
        .for_each(|payload| free(&mut blocks, payload));
    assert!(blocks.walk().is_sorted_by_key(|block| block.payload));
    assert!(blocks.walk().all(|block| !block.allocated));
}

#[test]
fn the_checker_finds_damage_to_any_tag_or_link() {
    for (size, links) in [(104, 2), (20_008, 3)] {
        let words = (-1..links).chain([size as isize / 8 - 1, size as isize / 8]);
        for (word, junk) in words.flat_map(|word| [(word, 0x4141_4141_4140), (word, usize::MAX)]) {
            let mut blocks = heap();
            let hole = allocate(&mut blocks, size);
            allocate(&mut blocks, 100);
            free(&mut blocks, hole);
            // SAFETY: the word is in the source's buffer, and the heap is only checked afterwards.
            unsafe { hole.cast::<usize>().offset(word).write(junk) };
            assert!(blocks.check().is_err(), "word {word} of a block of {size}");
        }
    }
}
