//! From the words of a stack to the cells that their pieces keep.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::sieve::Sieve;
use super::{Piece, WINDOW};
use crate::heap::{Cell, GRAIN, Heap, Kind, bits};
use crate::platform::arch::{WORD, load_word};
use crate::platform::memory::overlap;

/// Bytes in half an address.
const HALF: usize = WORD / 2;
/// The addresses that share all but their five lowest bytes.
const FIVE_BYTES: usize = WINDOW << 8;
/// How far from the top of an address its lower bytes are looked for: a few frames, which is how far
/// apart two callee-saved registers may be pushed.
const NEAR: usize = 2048;
/// The same where a match says less: one frame's spill slots.
const BESIDE: usize = 256;
/// The same in a thorough search: from the registers in a signal frame to the frames above it.
const FAR: usize = 16 << 10;
/// How many tops on a stack, innermost first, get a thorough search. It is slow, and keeps much.
const THOROUGH_SEARCHES: usize = 4;

/// An address without some of its lowest bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Top {
    /// The least that it could be.
    start: usize,
    missing: usize,
}

impl Top {
    fn of(address: usize, missing: usize) -> Self {
        let start = address >> (8 * missing) << (8 * missing);
        Self { start, missing }
    }

    /// All that it could be.
    fn stretch(self) -> Range<usize> {
        self.start..self.start + (1 << (8 * self.missing))
    }

    /// The address whose missing bytes are the lowest of `bytes`.
    fn with(self, bytes: usize) -> usize {
        self.start | bytes & (self.stretch().len() - 1)
    }
}

/// Different runs of bytes from [`BESIDE`] a slot, each with the offset at which it was first seen.
struct Runs {
    found: [(u32, u16); 2 * BESIDE],
    len: usize,
}

impl Runs {
    fn all(&self) -> &[(u32, u16)] {
        &self.found[..self.len]
    }
}

fn whole_words(range: Range<usize>) -> Range<usize> {
    range.start.next_multiple_of(WORD)..range.end / WORD * WORD
}

/// The search of one stack.
pub struct Scan<'a> {
    heap: &'a Heap,
    /// Whole words: the frames, and below them stand-in addresses for the registers, which may really
    /// be saved on another stack.
    stack: Range<usize>,
    /// Where the frames begin, and what to add to a stand-in address, with wrapping.
    frames_start: usize,
    to_registers: usize,
    grown: Range<usize>,
    sieve: Sieve,
    /// The top that lower bytes were last sought for, and where that search ended.
    searched: Option<(Top, usize)>,
    /// Where the last search around what may be a stale pointer ended.
    searched_halves_to: usize,
    thorough_searches: usize,
    is_thorough: bool,
    /// The last stretch of the heap that was kept whole. A recursion repeats it in every frame.
    last_stretch: Range<usize>,
    visit: &'a mut dyn FnMut(Piece),
}

impl<'a> Scan<'a> {
    /// # Safety
    /// The `registers`, which may be none, and the `frames` are readable while this is used.
    pub unsafe fn new(
        heap: &'a Heap,
        registers: Range<usize>,
        frames: Range<usize>,
        visit: &'a mut dyn FnMut(Piece),
    ) -> Self {
        let grown = heap.tables.grown();
        let [registers, frames] = [registers, frames].map(whole_words);
        Self {
            heap,
            stack: frames.start - registers.len()..frames.end.max(frames.start),
            frames_start: frames.start,
            to_registers: registers.end.wrapping_sub(frames.start),
            sieve: Sieve::new(&grown),
            grown,
            searched: None,
            searched_halves_to: 0,
            thorough_searches: 0,
            is_thorough: false,
            last_stretch: 0..0,
            visit,
        }
    }

    /// Visits what the pieces in `part` of the registers, or of the frames, keep.
    pub fn run(mut self, part: Range<usize>) {
        let part = whole_words(part);
        let is_in_frames = (self.frames_start..self.stack.end).contains(&part.start);
        let offset = if is_in_frames { 0 } else { self.to_registers };
        let (sieve, grown, windows) = (self.sieve, self.grown.clone(), self.windows());
        let aligned = 0x80 << (8 * HALF);
        for address in part.step_by(WORD) {
            // SAFETY: it is a word of the stack.
            let (slot, word) = (address.wrapping_sub(offset), unsafe { load_word(address) });
            if word == 0 {
                continue;
            }
            let (low, high) = (word as u32, (word >> 32) as u32);
            if sieve.may_start_value(low) {
                self.low_half(slot, low, word);
            }
            if sieve.may_start_value(high) {
                self.low_half(slot + HALF, high, 0);
            }
            if windows.contains(&word) {
                if !(grown.start..=grown.end).contains(&word) {
                    self.high_half_in_place(slot, Top::of(word, HALF));
                }
                // A mask may have cleared the lower bytes.
                let top = Top::of(word, 3);
                if word == top.start && self.could_be_in_heap(top) {
                    self.lone_top(slot, top);
                }
            }
            for bit in bits::ones((sieve.window_bytes(word) & !aligned) as u64) {
                self.misaligned(slot + bit / 8 - HALF);
            }
        }
    }

    /// All the addresses that have the high half of one in the heap.
    fn windows(&self) -> Range<usize> {
        self.grown.start / WINDOW * WINDOW..self.grown.end.next_multiple_of(WINDOW)
    }

    /// The eight bytes at `address`, with zeros for any that are off the stack.
    fn read(&self, address: usize) -> usize {
        let word = |slot: usize| {
            let offset = if slot < self.frames_start {
                self.to_registers
            } else {
                0
            };
            match self.stack.contains(&slot) {
                // SAFETY: it is a word of the registers or the frames.
                true => unsafe { load_word(slot.wrapping_add(offset)) as u128 },
                false => 0,
            }
        };
        let (slot, offset) = (address / WORD * WORD, address % WORD);
        ((word(slot + WORD) << 64 | word(slot)) >> (8 * offset)) as usize
    }

    /// The addresses in the heap that have this low half.
    fn completions(&self, low: u32) -> impl Iterator<Item = usize> + use<> {
        let first = self.grown.start + low.wrapping_sub(self.grown.start as u32) as usize;
        (first..self.grown.end).step_by(WINDOW)
    }

    /// Any integer may pass for a low half, so it has to give exactly what a handle holds. `whole` is
    /// a root already.
    #[inline(never)]
    fn low_half(&mut self, slot: usize, low: u32, whole: usize) {
        for address in self.completions(low) {
            if let Some(cell) = (address != whole).then(|| self.value_at(address)).flatten() {
                self.keep(slot, cell);
            }
        }
    }

    /// Takes the bytes at `slot` for an address, of which those at either end may be something else's.
    #[inline(never)]
    fn misaligned(&mut self, slot: usize) {
        let address = self.read(slot);
        if slot >= self.stack.start {
            let first = self.grown.start + address.wrapping_sub(self.grown.start) % FIVE_BYTES;
            for address in (first..self.grown.end).step_by(FIVE_BYTES) {
                self.keep_cell_at(slot, address);
            }
        }
        if !self.windows().contains(&address) {
            return;
        }
        // The compiler aligns a piece that has a place to itself.
        let missing = HALF - slot % HALF;
        let top = Top::of(address, if missing == 2 { 2 } else { 1 });
        if slot + top.missing >= self.stack.start {
            self.keep_stretch(slot + top.missing, top.stretch());
        }
        let top = Top::of(address, missing);
        if missing > 2 && self.could_be_in_heap(top) {
            self.lone_top(slot + missing, top);
        }
    }

    /// A top on its own says that a pointer has been cut. That is rare enough to let the rest lie at
    /// any offset, and point into the middle of a cell as a reference does.
    #[inline(never)]
    fn lone_top(&mut self, slot: usize, top: Top) {
        let last = self.searched.replace((top, slot + NEAR));
        let from = last.filter(|last| last.0 == top).map_or(0, |last| last.1);
        self.complete(top, (slot - NEAR).max(from)..slot + NEAR);
        if self.thorough_searches < THOROUGH_SEARCHES {
            self.thorough_searches += 1;
            self.is_thorough = true;
            self.complete(top, slot - FAR..slot + FAR);
            self.complete_in_pairs(top, slot - BESIDE..slot + BESIDE);
            self.is_thorough = false;
        }
    }

    /// This may be a spilled high half. But most likely an integer has been stored over half of a
    /// stale pointer, so less is made of it.
    #[inline(never)]
    fn high_half_in_place(&mut self, slot: usize, top: Top) {
        self.complete(top, slot - BESIDE..slot + BESIDE);
        let from = std::mem::replace(&mut self.searched_halves_to, slot + NEAR);
        for slot in overlap(&((slot - NEAR).max(from)..slot + NEAR), &self.stack).step_by(HALF) {
            let low = self.read(slot) as u32;
            if low.is_multiple_of(WORD as u32) {
                self.completions(low)
                    .for_each(|address| self.keep_cell_at(slot, address));
            }
        }
    }

    /// Tries the bytes at each offset in `around` as the rest of `top`.
    #[inline(never)]
    fn complete(&mut self, top: Top, around: Range<usize>) {
        for slot in overlap(&around, &self.stack) {
            let address = top.with(self.read(slot));
            if slot.is_multiple_of(HALF) || address % WORD <= 1 {
                self.keep_cell_at(slot, address);
            }
        }
    }

    /// The rest may itself be in two pieces.
    #[inline(never)]
    fn complete_in_pairs(&mut self, top: Top, around: Range<usize>) {
        let slots = overlap(&around, &self.stack);
        for missing in 1..top.missing {
            // A frame holds few different values, and each pair of them is tried once.
            let lowest = self.distinct(&slots, missing, |bytes| bytes % WORD <= 1);
            for &(middle, _) in self.distinct(&slots, top.missing - missing, |_| true).all() {
                let longer = Top::of(top.with((middle as usize) << (8 * missing)), missing);
                if self.could_be_in_heap(longer) {
                    for &(bytes, offset) in lowest.all() {
                        let slot = slots.start + usize::from(offset);
                        self.keep_cell_at(slot, longer.with(bytes as usize));
                    }
                }
            }
        }
    }

    /// The `wanted` runs of `len` bytes that start in `slots`, outside whole pointers.
    fn distinct(&self, slots: &Range<usize>, len: usize, wanted: impl Fn(usize) -> bool) -> Runs {
        let mut runs = Runs {
            found: [(0, 0); _],
            len: 0,
        };
        for slot in slots
            .clone()
            .filter(|&slot| !self.is_in_whole_pointer(slot))
        {
            let bytes = self.read(slot) & ((1 << (8 * len)) - 1);
            if wanted(bytes) && runs.all().iter().all(|&(known, _)| known as usize != bytes) {
                runs.found[runs.len] = (bytes as u32, (slot - slots.start) as u16);
                runs.len += 1;
            }
        }
        runs
    }

    fn could_be_in_heap(&self, top: Top) -> bool {
        !overlap(&top.stretch(), &self.grown).is_empty()
    }

    fn is_in_whole_pointer(&self, slot: usize) -> bool {
        self.grown.contains(&self.read(slot / WORD * WORD))
    }

    /// The cell for which a handle could hold `address`.
    fn value_at(&self, address: usize) -> Option<Cell> {
        let cell = self.heap.cell_at(address)?;
        let offset = address - cell.span().start;
        let is_start = match cell.block.kind {
            // The value follows the header, at its own alignment.
            Kind::Droppable => {
                offset >= GRAIN && offset.is_power_of_two() && address.is_multiple_of(offset)
            }
            _ => offset <= 1,
        };
        is_start.then_some(cell)
    }

    fn keep_cell_at(&mut self, slot: usize, address: usize) {
        let is_root_already = || slot.is_multiple_of(WORD) && self.read(slot) == address;
        if self.grown.contains(&address)
            && !is_root_already()
            && let Some(cell) = self.heap.cell_at(address)
            // No pointer that the program holds is to a header.
            && (cell.block.kind != Kind::Droppable || address >= cell.span().start + GRAIN)
        {
            self.keep(slot, cell);
        }
    }

    /// Keeps every cell that has a byte in `stretch`.
    fn keep_stretch(&mut self, slot: usize, stretch: Range<usize>) {
        let (heap, stretch) = (self.heap, overlap(&stretch, &self.grown));
        if stretch == self.last_stretch {
            return;
        }
        self.last_stretch = stretch.clone();
        for (block, part) in heap.blocks_across(stretch) {
            let numbers = overlap(&block.cells_touching(&part), &(0..block.cells()));
            heap.tables
                .cells(block, numbers, |group, _| group.allocated.load(Relaxed))
                .for_each(|cell| self.keep(slot, cell));
        }
    }

    fn keep(&mut self, slot: usize, cell: Cell) {
        let address = cell.span().start;
        (self.visit)(Piece {
            slot,
            address,
            took_thorough_search: self.is_thorough,
        });
    }
}
