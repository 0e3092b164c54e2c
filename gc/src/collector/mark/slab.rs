//! The innermost loops of marking: from the grey cells of a slab, through all that they reach in it.
//!
//! Objects that were made together lie together and point to each other. A pointer that stays in
//! its group costs one bit in a register, and one that stays in its slab one bit in a small array.
//! Only the rest are shaded, and a group's marks are written once for many cells.

use std::ops::Range;
use std::sync::atomic::Ordering::Acquire;

use super::marker::Marker;
use super::shade::{self, CAPACITY, ROOM};
use crate::heap::{Block, Cell, Class, GRANULE, GROUP_CELLS, MAX_GROUPS, bits};
use crate::platform::arch::vector;
use crate::platform::arch::{WORD, load_word, prefetch_range};

/// All the words of larger cells are shaded, wherever they point.
pub const MAX_SIZE: usize = 128;
const _: () = assert!(GROUP_CELLS * MAX_SIZE / WORD + vector::SLACK <= ROOM);
/// As the words in a cell: not known at compile time.
const ANY_SIZE: usize = 0;
/// How far a large structure is fetched beyond the group at hand.
const LOOKAHEAD: usize = 4096;

/// The groups of one slab that have cells to be scanned, and those cells that are not grey.
struct Frontier {
    groups: u32,
    cells: [u64; MAX_GROUPS],
}

impl Frontier {
    /// Takes the lowest group, or the highest.
    #[inline(always)]
    fn take(&mut self, lowest: bool) -> Option<(usize, u64)> {
        let (first, last) = (self.groups.trailing_zeros(), self.groups.checked_ilog2()?);
        let group = if lowest { first } else { last } as usize;
        self.groups &= !(1 << group);
        Some((group, std::mem::take(&mut self.cells[group])))
    }

    /// Takes over those of `words` that point into `slab`, and returns how many others are left.
    #[inline(always)]
    fn absorb(&mut self, slab: Block, words: &mut [usize]) -> usize {
        let mut left = 0;
        for index in 0..words.len() {
            let word = words[index];
            if slab.span().contains(&word) {
                let cell = Cell::at(slab, word);
                self.cells[cell.group() % MAX_GROUPS] |= cell.bit();
                self.groups |= 1 << (cell.group() % MAX_GROUPS);
            } else {
                (words[left], left) = (word, left + 1);
            }
        }
        left
    }
}

/// Whether [`trace`] deals with such a slab.
#[inline(always)]
pub fn is_traced(slab: Block) -> bool {
    slab.kind.is_scanned() && slab.cell_size <= MAX_SIZE
}

/// Marks and scans the grey cells of these groups, and the white cells that they reach in the slab.
#[inline(always)]
pub fn trace(marker: &mut Marker<'_>, slab: Block, groups: u32) {
    // The commonest sizes get loops of their own.
    match slab.cell_size / WORD {
        2 => trace_slab::<2>(marker, slab, groups),
        4 => trace_slab::<4>(marker, slab, groups),
        6 => trace_slab::<6>(marker, slab, groups),
        _ => trace_slab::<ANY_SIZE>(marker, slab, groups),
    }
}

#[inline(never)]
fn trace_slab<const WORDS: usize>(marker: &mut Marker<'_>, slab: Block, mut grey_groups: u32) {
    let slab = sized::<WORDS>(slab);
    let mut frontier = Frontier {
        groups: grey_groups,
        cells: [0; MAX_GROUPS],
    };
    let mut habit = *marker.habit(slab);
    let (upward, mut grey_cells, mut total, mut last_count) =
        (habit.is_upward() || !habit.is_local(slab), 0, 0, 0);
    while let Some((number, mut entries)) = frontier.take(upward) {
        let (bits, span) = (marker.tables.group(slab, number), slab.group_span(number));
        let is_grey = grey_groups >> number & 1 != 0;
        if is_grey {
            grey_groups &= !(1 << number);
            entries |= shade::take(&bits.grey);
        }
        if habit.is_long() || last_count >= GROUP_CELLS / 2 {
            let ahead = match upward {
                true => span.start + LOOKAHEAD,
                false => span.start - LOOKAHEAD,
            };
            prefetch_range(ahead..ahead + GROUP_CELLS * slab.cell_size);
        }
        let inside = whole_cells(slab, &span);
        let white = bits.allocated.load(Acquire) & !bits.marked.load(Acquire) & inside;
        let mut group = GroupScan::new(marker, slab, span, entries, white);
        let first = group.len;
        group.scan_reached::<WORDS>();
        grey_cells += if is_grey { group.count } else { 0 };
        if habit.is_local(slab) {
            group = if upward {
                follow_neighbours::<WORDS, true>(group)
            } else {
                follow_neighbours::<WORDS, false>(group)
            };
            habit.learn_direction(entries, group.reached & !entries);
            group.len = first + frontier.absorb(slab, &mut group.words[first..group.len]);
        } else {
            while group.reached & group.unscanned != 0 {
                group.scan_reached::<WORDS>();
            }
        }
        let GroupScan { reached, count, .. } = group;
        marker.shader.len = group.len;
        marker.white_among(slab, number, reached);
        marker.mark(slab, number, reached & white, count);
        (total, last_count) = (total + count, count);
    }
    habit.learn_reach(grey_cells, (total - grey_cells) * slab.cell_size);
    *marker.habit(slab) = habit;
    marker.effort += total * slab.cell_size + GROUP_CELLS;
}

/// Scans marked cells of group number `number` again.
pub fn rescan(marker: &mut Marker<'_>, slab: Block, number: usize, cells: u64) {
    let span = slab.group_span(number);
    prefetch_range(span.start + LOOKAHEAD..span.end + LOOKAHEAD);
    let cells = cells & whole_cells(slab, &span);
    let mut group = GroupScan::new(marker, slab, span, cells, cells);
    group.scan_reached::<ANY_SIZE>();
    let GroupScan { reached, count, .. } = group;
    marker.shader.len = group.len;
    marker.effort += count * slab.cell_size;
    for bit in bits::ones(marker.white_among(slab, number, reached & !cells)) {
        marker.consider(slab.cell(number * GROUP_CELLS + bit).start);
    }
}

/// The bits of the cells that fit in a group's `span`. An owned slab may have been freed meanwhile, and its
/// tables be those of more and smaller cells.
#[inline(always)]
fn whole_cells(slab: Block, span: &Range<usize>) -> u64 {
    u64::MAX.unbounded_shr((GROUP_CELLS - slab.cells_in(span.len())) as u32)
}

/// The scan of one group. It is meant to live in registers.
struct GroupScan<'a> {
    slab: Block,
    span: Range<usize>,
    heap: Range<usize>,
    /// The cells that a pointer has been found to, and the white ones that have not been scanned.
    reached: u64,
    unscanned: u64,
    count: usize,
    /// The pointers that leave the group go at `len`.
    words: &'a mut [usize; CAPACITY],
    len: usize,
}

impl<'a> GroupScan<'a> {
    /// The caller has to give the marker's shader the new `len` afterwards.
    #[inline(always)]
    fn new(
        marker: &'a mut Marker<'_>,
        slab: Block,
        span: Range<usize>,
        reached: u64,
        unscanned: u64,
    ) -> Self {
        marker.shader.make_room();
        Self {
            slab,
            span,
            heap: marker.tables.reserved(),
            reached,
            unscanned,
            count: 0,
            len: marker.shader.len,
            words: &mut marker.shader.buffers.words,
        }
    }

    /// Scans the cells that have been reached so far. Nothing is known of them, so no branch waits for
    /// what they hold.
    #[inline(always)]
    fn scan_reached<const WORDS: usize>(&mut self) {
        let (cells, first) = (self.reached & self.unscanned, self.len);
        self.unscanned &= !cells;
        let (size, free) = (self.slab.cell_size, &mut self.words[first..]);
        // SAFETY: a slab ends before its granule does, and the shader has made room for a whole group.
        let found = unsafe {
            vector::filter_cells::<WORDS>(self.span.start, size / WORD, cells, &self.heap, free)
        };
        for index in first..first + found {
            let word = self.words[index % CAPACITY];
            let offset = word.wrapping_sub(self.span.start);
            let is_near = offset < self.span.end - self.span.start;
            self.reached |=
                u64::from(is_near).wrapping_shl(self.slab.cells_in(offset % GRANULE) as u32);
            self.words[self.len % CAPACITY] = word;
            self.len += usize::from(!is_near);
        }
        self.count += cells.count_ones() as usize;
    }
}

/// Scans all that is reached in a group, from neighbour to neighbour for as long as it can. A structure
/// that was built in one go is all reached that way, and the processor runs ahead instead of waiting
/// for each pointer.
#[inline(never)]
fn follow_neighbours<const WORDS: usize, const UPWARD: bool>(
    mut group: GroupScan<'_>,
) -> GroupScan<'_> {
    let slab = sized::<WORDS>(group.slab);
    let (start, heap_start) = (group.span.start, group.heap.start);
    let (group_len, heap_len) = (group.span.len(), group.heap.len());
    let (mut reached, mut unscanned, mut count) = (group.reached, group.unscanned, group.count);
    while let pending @ 1.. = reached & unscanned {
        let mut index = if UPWARD {
            pending.trailing_zeros()
        } else {
            pending.ilog2()
        } as usize;
        let mut bit = 1 << index;
        while reached & unscanned & bit != 0 {
            unscanned &= !bit;
            let mut follow = |slot: usize| {
                // SAFETY: the heap is always mapped.
                let word = unsafe { load_word(start + index * slab.cell_size + slot * WORD) };
                if word.wrapping_sub(heap_start) >= heap_len {
                    return;
                }
                if word.wrapping_sub(start) < group_len {
                    reached |= 1 << slab.cells_in(word - start);
                } else {
                    std::hint::cold_path();
                    group.words[group.len % CAPACITY] = word;
                    group.len += 1;
                }
            };
            // Written out, since the compiler would keep a loop, whose branches cost as much as the rest.
            follow(0);
            follow(1);
            if slab.cell_size > 2 * WORD {
                follow(2);
                follow(3);
                (4..slab.cell_size / WORD).for_each(follow);
            }
            count += 1;
            (index, bit) = if UPWARD {
                (index + 1, bit << 1)
            } else {
                (index.wrapping_sub(1), bit >> 1)
            };
        }
    }
    GroupScan {
        reached,
        unscanned,
        count,
        ..group
    }
}

/// `slab`, with its cell size known to the compiler if it can be.
#[inline(always)]
fn sized<const WORDS: usize>(slab: Block) -> Block {
    match WORDS {
        ANY_SIZE => slab,
        _ => {
            let class = const { Class::of_size(WORDS * WORD).unwrap() };
            Block::slab(slab.start, slab.kind, class)
        }
    }
}
