//! The range test, with vector instructions if the processor has them.

use std::arch::asm;
use std::arch::x86_64::*;
use std::ops::Range;

use super::arch::{WORD, load_word};

/// Words in a vector.
const LANES: usize = 4;

/// For each set of lanes, the order of half-words that moves those lanes to the front.
static PACKINGS: [[u32; 2 * LANES]; 1 << LANES] = {
    let mut packings = [[0; 2 * LANES]; 1 << LANES];
    let mut index = 0;
    while index < LANES << LANES {
        let (set, lane) = (index / LANES, index % LANES);
        let place = (set & ((1 << lane) - 1)).count_ones() as usize;
        (packings[set][2 * place], packings[set][2 * place + 1]) =
            (2 * lane as u32, 2 * lane as u32 + 1);
        index += 1;
    }
    packings
};

/// Copies those of the words at `slots` whose values lie in `wanted` to the start of `out`, and
/// returns how many. `out` must have room for all the words.
///
/// # Safety
/// The slots are aligned and readable.
#[inline]
pub unsafe fn filter(slots: Range<usize>, wanted: Range<usize>, out: &mut [usize]) -> usize {
    let out = &mut out[..slots.len() / WORD];
    // SAFETY: by the caller's promise, and the processor has been asked.
    unsafe {
        if is_x86_feature_detected!("avx2") {
            filter_vectors(slots.start, wanted, out)
        } else {
            filter_words(slots.start, wanted, out, 0..0)
        }
    }
}

/// Goes on from slot number `done.end`, with `done.start` words copied so far.
///
/// # Safety
/// As many words as `out` has are readable at `start`.
#[inline(always)]
unsafe fn filter_words(
    start: usize,
    wanted: Range<usize>,
    out: &mut [usize],
    done: Range<usize>,
) -> usize {
    (done.end..out.len()).fold(done.start, |count, index| {
        // SAFETY: by the caller's promise.
        out[count] = unsafe { load_word(start + index * WORD) };
        count + usize::from(out[count].wrapping_sub(wanted.start) < wanted.end - wanted.start)
    })
}

/// # Safety
/// As for [`filter_words`].
#[target_feature(enable = "avx2,popcnt")]
unsafe fn filter_vectors(start: usize, wanted: Range<usize>, out: &mut [usize]) -> usize {
    // There is only a signed comparison, so the range is moved to the lowest numbers.
    let shift = _mm256_set1_epi64x(i64::MIN.wrapping_sub(wanted.start as i64));
    let bound = _mm256_set1_epi64x(i64::MIN + wanted.len() as i64);
    let (whole, mut count) = (out.len() / LANES * LANES, 0);
    for slot in (start..start + whole * WORD).step_by(LANES * WORD) {
        let words: __m256i;
        // SAFETY: by the caller's promise. It is assembly for the reason that `load_word` is.
        unsafe {
            asm!("vmovdqu {}, [{}]", out(ymm_reg) words, in(reg) slot, options(readonly, nostack, preserves_flags));
        }
        let inside = _mm256_cmpgt_epi64(bound, _mm256_add_epi64(words, shift));
        let set = _mm256_movemask_pd(_mm256_castsi256_pd(inside)) as usize;
        // SAFETY: no more words have been copied than read, so `out` has room for a whole vector.
        unsafe {
            let packing = _mm256_loadu_si256(PACKINGS[set % PACKINGS.len()].as_ptr().cast());
            _mm256_storeu_si256(
                out.as_mut_ptr().add(count).cast(),
                _mm256_permutevar8x32_epi32(words, packing),
            );
        }
        count += set.count_ones() as usize;
    }
    // SAFETY: the caller's promise is the same.
    unsafe { filter_words(start, wanted, out, count..whole) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::memory::addresses_of;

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
                    filter_words(slots.start, wanted.clone(), &mut plain, 0..0),
                )
            };
            assert_eq!(
                (&fast[..counts.0], &plain[..counts.1]),
                (&expected[..], &expected[..])
            );
        }
    }
}
