//! Telling quickly that a word has no piece in it.

use std::ops::Range;

use super::{TAGGED_HANDLE_MADE, WINDOW};
use crate::heap::GRAIN;

/// A one in each byte.
const LANES: usize = usize::MAX / 0xff;

/// Tests that pass over nearly every word in a few instructions.
#[derive(Clone, Copy)]
pub struct Sieve {
    /// In each byte, byte 4 of the heap's first address, and how much greater that of its last is.
    first_window: usize,
    window_span: usize,
    /// The low half of the heap's first address, and how much greater that of its last is.
    first_low: u32,
    low_span: u32,
    /// The bits that are clear in the address of every value.
    misalignment: u32,
}

impl Sieve {
    /// For a heap that has grown over these addresses.
    pub fn new(grown: &Range<usize>) -> Self {
        let (first, last) = (grown.start / WINDOW, (grown.end - 1) / WINDOW);
        Self {
            first_window: first % 0x100 * LANES,
            window_span: (last - first).min(0xff) * LANES,
            first_low: grown.start as u32,
            low_span: u32::try_from(grown.len() - 1).unwrap_or(u32::MAX),
            misalignment: GRAIN as u32 - 1 - u32::from(TAGGED_HANDLE_MADE.is_set()),
        }
    }

    /// The high bit of each byte of `word` that could be byte 4 of a heap address.
    #[inline(always)]
    pub fn window_bytes(self, word: usize) -> usize {
        const HIGH: usize = 0x80 * LANES;
        // Byte by byte, with no borrow from one to the next.
        let lower_bits = |a: usize, b: usize| (a | HIGH) - (b & !HIGH);
        let offset = lower_bits(word, self.first_window) ^ (word ^ !self.first_window) & HIGH;
        let span = self.window_span;
        (span & !offset | !(span ^ offset) & lower_bits(span, offset)) & HIGH
    }

    /// Whether `half` could be the low half of a value's address.
    #[inline(always)]
    pub fn may_start_value(self, half: u32) -> bool {
        (half.wrapping_sub(self.first_low) <= self.low_span) & (half & self.misalignment == 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sieve_passes_just_the_bytes_of_the_heaps_windows() {
        for (first, count) in [
            (0x7f12, 1),
            (0x7f7e, 3),
            (0x7efe, 4),
            (0x7e40, 200),
            (0x7c01, 900),
        ] {
            let sieve = Sieve::new(&(first * WINDOW..(first + count) * WINDOW));
            for (byte, others) in (0..=0xff).flat_map(|byte| [(byte, 0), (byte, !0xff00)]) {
                let expected = (first..first + count).any(|window| window % 0x100 == byte);
                assert_eq!(
                    sieve.window_bytes(byte << 8 | others) & 0x8000 != 0,
                    expected
                );
            }
        }
    }
}
