//! Handles that optimised code has left misaligned, or in pieces.
//!
//! LLVM cuts a moved enum along the fields of its *other* variants. So while the value waits in
//! registers and spill slots, its handle need not be an aligned word. On a stack these count too:
//!
//! ```text
//! byte  0 1 2 3 4 5 6 7   where                  keeps
//!       x x x x x . . .   anywhere               the cell that it points into
//!       . x x x x x 0 0   anywhere               every cell in those 256 bytes
//!       . . x x x x 0 0   at a multiple of 4     every cell in those 64 KiB
//!       x x x x . . . .   at a multiple of 4     a cell whose value starts just there
//!       . . . x x x 0 0   at a multiple of 4     what it gives with lower bytes from nearby
//!       . . . . x x 0 0   at a multiple of 4     the same
//!       0 0 0 x x x 0 0   aligned                the same
//! ```
//!
//! The upper bytes of a whole, aligned pointer are no piece, or each would keep 64 KiB.

mod scan;
mod sieve;

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::Origin;
use crate::heap::Heap;
use crate::heap::placement::WINDOW;
use scan::Scan;

/// Something that the program has done at least once.
pub struct Latch(AtomicBool);

impl Latch {
    /// Records it, without writing to a line that all threads read unless that is news.
    #[inline(always)]
    pub fn set(&self) {
        if !self.is_set() {
            std::hint::cold_path();
            #[cfg(besom_control)]
            if std::env::var_os("BESOM_CONTROL_IGNORE_PIECES").is_some() {
                return;
            }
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
    /// Whether it took one of the few thorough searches. If `stack` began further up, they would be
    /// spent on other pieces.
    pub took_thorough_search: bool,
}

/// Visits what the pieces in `stack`, a range of roots from `origin`, keep, some of it more than once.
///
/// # Safety
/// The range is readable, and so are any that `origin` names.
pub unsafe fn for_each(
    heap: &Heap,
    origin: Origin<'_>,
    stack: Range<usize>,
    mut visit: impl FnMut(Piece),
) {
    if HANDLE_MADE.is_set() && !heap.tables.grown().is_empty() {
        let (registers, frames) = match origin {
            Origin::Stopped {
                registers, frames, ..
            } => (registers.clone(), frames.clone()),
            _ => (0..0, stack.clone()),
        };
        // SAFETY: by the caller's promise.
        unsafe { Scan::new(heap, registers, frames, &mut visit) }.run(stack);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::memory::addresses_of;
    use crate::platform::thread::ThreadId;
    use crate::{Gc, runtime};

    #[test]
    fn a_top_in_a_stopped_threads_registers_finds_the_rest_in_its_frames() {
        let objects: Vec<_> = (0..100).map(|_| Gc::new([0usize; 100])).collect();
        let address = Gc::as_ptr(&objects[50]).addr();
        let (mut registers, mut frames) = (vec![0; 32], vec![0; 512]);
        (registers[1], frames[500]) = (address >> 24, address & 0xff_ffff);
        let (registers, frames) = (addresses_of(&registers), addresses_of(&frames));
        let keeps = |origin| {
            let mut is_kept = false;
            let note = |piece: Piece| is_kept |= piece.address == address;
            // SAFETY: it is part of the vector.
            unsafe { for_each(runtime::get().heap, origin, registers.clone(), note) };
            is_kept
        };
        let thread = ThreadId::current();
        assert!(keeps(Origin::Stopped {
            thread,
            registers: &registers,
            frames: &frames,
            is_parked: false
        }));
        assert!(!keeps(Origin::Stack(thread)));
    }
}
