//! The range test, with vector instructions if the processor has them.

use std::ops::Range;

use super::processor::vector::{LANES, has_vectors, with_vectors};
use super::{WORD, load_word};

/// How many words beyond the last that it is given a filter may read, and beyond those it copies, write.
pub const SLACK: usize = LANES;

/// Copies those of the words at `slots` whose values lie in `wanted` to the start of `out`, and
/// returns how many. `out` must have room for all the words.
///
/// # Safety
/// The slots are aligned and readable.
#[inline]
pub unsafe fn filter(slots: Range<usize>, wanted: Range<usize>, out: &mut [usize]) -> usize {
    let out = &mut out[..slots.len() / WORD];
    let (mut rest, mut count) = (slots, 0);
    let whole = out.len() / LANES * LANES;
    if has_vectors() && whole > 0 {
        // SAFETY: by the caller's promise; whole vectors need no slack.
        count = unsafe { with_vectors::<0>(rest.start, whole, 1, &wanted, out) };
        rest.start += whole * WORD;
    }
    // SAFETY: by the caller's promise.
    count + unsafe { without_vectors(rest, &wanted, &mut out[count..]) }
}

/// As [`filter`], for some of 64 cells of `words` words that lie side by side from `start`: those whose
/// bits are set. `WORDS` is the same number, or 0 if it is not known at compile time.
///
/// # Safety
/// The cells are aligned. They are readable, and `out` has room for their words, both with [`SLACK`].
#[inline(always)]
pub unsafe fn filter_cells<const WORDS: usize>(
    start: usize,
    words: usize,
    cells: u64,
    wanted: &Range<usize>,
    out: &mut [usize],
) -> usize {
    debug_assert!(out.len() >= cells.count_ones() as usize * words + SLACK);
    if has_vectors() {
        // SAFETY: the caller's promise is the same.
        return unsafe { with_vectors::<WORDS>(start, words, cells, wanted, out) };
    }
    (0..u64::BITS as usize)
        .filter(|bit| cells >> bit & 1 != 0)
        .fold(0, |count, bit| {
            let cell = start + bit * words * WORD;
            // SAFETY: by the caller's promise.
            count + unsafe { without_vectors(cell..cell + words * WORD, wanted, &mut out[count..]) }
        })
}

/// # Safety
/// As for [`filter`].
#[inline(always)]
unsafe fn without_vectors(slots: Range<usize>, wanted: &Range<usize>, out: &mut [usize]) -> usize {
    slots.step_by(WORD).fold(0, |count, slot| {
        // SAFETY: by the caller's promise.
        out[count] = unsafe { load_word(slot) };
        count + usize::from(out[count].wrapping_sub(wanted.start) < wanted.end - wanted.start)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::memory::addresses_of;

    #[test]
    fn only_the_chosen_cells_are_filtered() {
        let words: Vec<usize> = (0..64 * 6 + SLACK).collect();
        let (start, mut out) = (addresses_of(&words).start, [0; 3 * 6 + SLACK]);
        // SAFETY: both have room for the cells, and slack.
        let count = unsafe { filter_cells::<0>(start, 6, 1 << 63 | 0b101, &(3..380), &mut out) };
        assert_eq!(out[..count], [3, 4, 5, 12, 13, 14, 15, 16, 17, 378, 379]);
    }

    #[test]
    fn each_pattern_of_words_is_filtered_alike_with_and_without_vectors() {
        let wanted = 1 << 40..1 << 41;
        let outside = [
            0,
            wanted.start - 1,
            wanted.end,
            usize::MAX,
            1 << 63 | wanted.start,
        ];
        for pattern in 0..1usize << 11 {
            let word = |index: usize| match pattern >> index & 1 {
                0 => outside[(pattern + index) % outside.len()],
                _ => [wanted.start + index, wanted.end - 1 - index][pattern % 2],
            };
            let words: Vec<_> = (0..11).map(word).collect();
            let expected: Vec<_> = words
                .iter()
                .copied()
                .filter(|word| wanted.contains(word))
                .collect();
            let (slots, mut fast, mut plain) = (addresses_of(&words), [0; 11], [0; 11]);
            // SAFETY: the slots are the vector's.
            let counts = unsafe {
                (
                    filter(slots.clone(), wanted.clone(), &mut fast),
                    without_vectors(slots, &wanted, &mut plain),
                )
            };
            assert_eq!(
                (&fast[..counts.0], &plain[..counts.1]),
                (&expected[..], &expected[..])
            );
        }
    }
}
