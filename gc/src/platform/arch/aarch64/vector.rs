//! The range test with NEON.

use std::arch::aarch64::*;
use std::arch::asm;
use std::ops::Range;

use crate::platform::arch::WORD;

/// Words in a vector.
pub const LANES: usize = 2;

/// Every processor has the instructions.
#[inline(always)]
pub fn has_vectors() -> bool {
    true
}

/// Does the work of [`filter_cells`](crate::platform::arch::vector::filter_cells).
///
/// # Safety
/// As for that.
#[inline]
#[target_feature(enable = "neon")]
pub unsafe fn with_vectors<const WORDS: usize>(
    start: usize,
    words: usize,
    mut cells: u64,
    wanted: &Range<usize>,
    out: &mut [usize],
) -> usize {
    let lowest = vdupq_n_u64(wanted.start as u64);
    let bound = vdupq_n_u64(wanted.len() as u64);
    let (words, mut count) = (if WORDS == 0 { words } else { WORDS }, 0);
    let mut copy = |slot: usize, bound: uint64x2_t| {
        let vector: uint64x2_t;
        // SAFETY: by the caller's promise. It is assembly for the reason that `load_word` is, and each
        // word of it is loaded in one piece.
        unsafe {
            asm!("ld1 {{{:v}.2d}}, [{}]", out(vreg) vector, in(reg) slot, options(readonly, nostack, preserves_flags));
        }
        let inside = vcltq_u64(vsubq_u64(vector, lowest), bound);
        // The second word takes the place of a first that is outside.
        let packed = vbslq_u64(inside, vector, vdupq_laneq_u64::<1>(vector));
        // SAFETY: no more words have been copied than read, so `out` has room for a whole vector.
        unsafe { vst1q_u64(out.as_mut_ptr().add(count).cast(), packed) };
        // A lane that is inside holds -1.
        count += vaddvq_u64(inside).wrapping_neg() as usize;
    };
    while cells != 0 {
        let cell = start + cells.trailing_zeros() as usize * words * WORD;
        cells &= cells - 1;
        (0..words / LANES).for_each(|vector| copy(cell + vector * LANES * WORD, bound));
        if words % LANES != 0 {
            copy(cell + (words - 1) * WORD, vsetq_lane_u64::<1>(0, bound));
        }
    }
    count
}
