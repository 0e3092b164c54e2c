//! Handles that optimised code has left misaligned, or in pieces.
//!
//! LLVM cuts a moved enum along the fields of its *other* variants. So while the value waits in
//! registers and spill slots, its handle need not be an aligned word. On a stack these count too:
//!
//! ```text
//! byte  0 1 2 3 4 5 6 7   where                  keeps
//!       x x x x x x 0 0   anywhere               the cell that it points into
//!       . x x x x x 0 0   anywhere               every cell in those 256 bytes
//!       . . x x x x 0 0   at a multiple of 4     every cell in those 64 KiB
//!       x x x x . . . .   at a multiple of 4     a cell whose value starts just there
//!       x x x x . . . .   near a lone high half  the cell that it points into
//! ```
//!
//! The upper bytes of a whole, aligned pointer are no piece, or each would keep 64 KiB.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::heap::{Cell, GRAIN, GRANULE, Heap, Kind, bits};
use crate::os::arch::{WORD, load_word};
use crate::os::memory::overlap;

/// Bytes in half an address.
const HALF: usize = WORD / 2;
/// The addresses that share a high half.
const WINDOW: usize = 1 << 32;
/// How far from its high half a low half is looked for: a few frames, which is how far apart two
/// callee-saved registers may be pushed.
const NEAR: usize = 1024;
/// A one in each byte.
const LANES: usize = usize::MAX / 0xff;

/// Something that the program has done at least once.
pub struct Latch(AtomicBool);

impl Latch {
    /// Records it, without writing to a line that all threads read unless that is news.
    #[inline(always)]
    pub fn set(&self) {
        if !self.is_set() {
            std::hint::cold_path();
            self.0.store(true, Relaxed);
        }
    }

    #[inline(always)]
    fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// Set before the first handle exists. Until then, no piece is looked for.
pub static HANDLE_MADE: Latch = Latch(AtomicBool::new(false));
/// Set before the first handle exists whose lowest bit is a tag.
pub static TAGGED_HANDLE_MADE: Latch = Latch(AtomicBool::new(false));

/// A cell that a piece keeps.
#[derive(Clone, Copy)]
pub struct Piece {
    /// Where on the stack the piece begins.
    pub slot: usize,
    /// An address in the cell, which is allocated.
    pub address: usize,
}

/// Visits what the pieces in `stack` keep, some of it more than once.
///
/// # Safety
/// The range is readable.
pub unsafe fn for_each(heap: &Heap, stack: Range<usize>, mut visit: impl FnMut(Piece)) {
    let grown = heap.tables.grown();
    if HANDLE_MADE.is_set() && !grown.is_empty() {
        let mut scan = Scan {
            heap,
            stack: stack.start.next_multiple_of(WORD)..stack.end / WORD * WORD,
            sieve: Sieve::new(&grown),
            grown,
            searched_to: 0,
            last_stretch: 0..0,
            visit: &mut visit,
        };
        scan.run();
    }
}

/// Tests that pass over nearly every word in a few instructions.
#[derive(Clone, Copy)]
struct Sieve {
    /// Which byte of a heap address is the highest that is not zero.
    top: usize,
    /// In each byte, the bits of that one which all heap addresses share, and their values.
    top_mask: usize,
    top_bits: usize,
    /// The low half of the heap's first address, and how much greater that of its last is.
    first_low: u32,
    low_span: u32,
    /// The bits that are clear in the address of every value.
    misalignment: u32,
}

impl Sieve {
    fn new(grown: &Range<usize>) -> Self {
        let top = grown.start.ilog2() as usize / 8;
        let (first, last) = (grown.start >> (8 * top), (grown.end - 1) >> (8 * top));
        let shared = !((first ^ last) + 1).next_power_of_two().wrapping_sub(1) & 0xff;
        Self {
            top,
            top_mask: shared * LANES,
            top_bits: (first & shared) * LANES,
            first_low: grown.start as u32,
            low_span: u32::try_from(grown.len() - 1).unwrap_or(u32::MAX),
            misalignment: GRAIN as u32 - 1 - u32::from(TAGGED_HANDLE_MADE.is_set()),
        }
    }

    /// The high bit of each byte of `word` that could be the top of a heap address.
    #[inline(always)]
    fn tops(self, word: usize) -> usize {
        const LOW_BITS: usize = 0x7f * LANES;
        let difference = word & self.top_mask ^ self.top_bits;
        !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS)
    }

    /// Whether `half` could be the low half of a value's address.
    #[inline(always)]
    fn may_start_value(self, half: u32) -> bool {
        (half.wrapping_sub(self.first_low) <= self.low_span) & (half & self.misalignment == 0)
    }
}

/// The search of one stack.
struct Scan<'a> {
    heap: &'a Heap,
    /// Whole words, which are readable.
    stack: Range<usize>,
    grown: Range<usize>,
    sieve: Sieve,
    /// Where the last search near a high half ended.
    searched_to: usize,
    /// The last stretch of the heap that was kept whole. A recursion repeats it in every frame.
    last_stretch: Range<usize>,
    visit: &'a mut dyn FnMut(Piece),
}

impl Scan<'_> {
    fn run(&mut self) {
        let sieve = self.sieve;
        let aligned_top = 0x80 << (8 * sieve.top);
        for slot in self.stack.clone().step_by(WORD) {
            // SAFETY: it is a word of the stack.
            let word = unsafe { load_word(slot) };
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
            for bit in bits::ones((sieve.tops(word) & !aligned_top) as u64) {
                self.misaligned(slot + bit / 8 - sieve.top);
            }
        }
    }

    /// All the addresses that have the high half of one in the heap.
    fn windows(&self) -> Range<usize> {
        self.grown.start / WINDOW * WINDOW..self.grown.end.next_multiple_of(WINDOW)
    }

    /// The eight bytes at `address`, with zeros for any that are off the stack.
    fn read(&self, address: usize) -> usize {
        let word = |slot| match self.stack.contains(&slot) {
            // SAFETY: it is a word of the stack.
            true => unsafe { load_word(slot) as u128 },
            false => 0,
        };
        let (slot, offset) = (address / WORD * WORD, address % WORD);
        ((word(slot + WORD) << 64 | word(slot)) >> (8 * offset)) as usize
    }

    /// The addresses in the heap that have this low half.
    fn completions(&self, low: u32) -> impl Iterator<Item = usize> + use<> {
        let first = self.grown.start + low.wrapping_sub(self.sieve.first_low) as usize;
        (first..self.grown.end).step_by(WINDOW)
    }

    /// Any integer may pass for a low half, so it has to give exactly what a handle holds. `whole` is
    /// a root already.
    #[inline(never)]
    fn low_half(&mut self, slot: usize, low: u32, whole: usize) {
        for address in self.completions(low).filter(|&address| address != whole) {
            let cell = self.heap.cell_at(address);
            if let Some(cell) = cell.filter(|&cell| could_be_handle(cell, address)) {
                self.keep(slot, cell);
            }
        }
    }

    /// Takes the bytes at `slot` for an address whose lower bytes may be something else's.
    #[inline(never)]
    fn misaligned(&mut self, slot: usize) {
        let address = self.read(slot);
        if !self.windows().contains(&address) {
            return;
        }
        // The compiler aligns a piece that has a place to itself.
        let missing = if (slot + 2).is_multiple_of(HALF) {
            2
        } else {
            1
        };
        if slot + missing >= self.stack.start {
            let size = 1 << (8 * missing);
            let start = address / size * size;
            self.keep_stretch(slot + missing, start..start + size);
        }
        if slot.is_multiple_of(HALF) {
            self.search_near(slot + HALF);
        }
    }

    /// A high half at the start of a word says that a pointer has been cut. That is rare enough to
    /// let the low halves around it point anywhere in a cell, as a reference does.
    #[inline(never)]
    fn search_near(&mut self, high_slot: usize) {
        let near = high_slot.saturating_sub(NEAR).max(self.searched_to)..high_slot + NEAR;
        self.searched_to = near.end;
        for slot in overlap(&near, &self.stack).step_by(HALF) {
            let bytes = self.read(slot);
            let whole = if slot.is_multiple_of(WORD) { bytes } else { 0 };
            for address in self.completions(bytes as u32) {
                if let Some(cell) = self.heap.cell_at(address).filter(|_| address != whole) {
                    self.keep(slot, cell);
                }
            }
        }
    }

    /// Keeps every cell that has a byte in `stretch`.
    fn keep_stretch(&mut self, slot: usize, stretch: Range<usize>) {
        let (heap, stretch) = (self.heap, overlap(&stretch, &self.grown));
        if stretch == self.last_stretch {
            return;
        }
        self.last_stretch = stretch.clone();
        for start in stretch.clone().step_by(GRANULE) {
            for (block, part) in heap.blocks_in(start..stretch.end.min(start + GRANULE)) {
                let numbers = overlap(&block.cells_touching(&part), &(0..block.cells()));
                heap.tables
                    .cells(block, numbers, |group, _| group.allocated.load(Relaxed))
                    .for_each(|cell| self.keep(slot, cell));
            }
        }
    }

    fn keep(&mut self, slot: usize, cell: Cell) {
        let address = cell.span().start;
        (self.visit)(Piece { slot, address });
    }
}

/// Whether a handle to the value in `cell` could hold `address`.
fn could_be_handle(cell: Cell, address: usize) -> bool {
    let offset = address - cell.span().start;
    match cell.block.kind {
        // The value follows the header, at its own alignment.
        Kind::Droppable => {
            offset >= GRAIN && offset.is_power_of_two() && address.is_multiple_of(offset)
        }
        _ => offset <= 1,
    }
}
