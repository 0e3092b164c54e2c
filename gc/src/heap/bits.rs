//! Sets of small numbers, as bits.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, SeqCst};

use bitvec::slice::BitSlice;

use crate::platform::memory::{self, Reservation};
use crate::platform::reservation;

const BITS: usize = u64::BITS as usize;

/// The positions of the set bits of `word`, lowest first.
#[inline(always)]
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        position
    })
}

/// How many bits are set in all of `words`.
#[inline]
pub fn count(words: impl IntoIterator<Item = u64>) -> usize {
    words.into_iter().map(u64::count_ones).sum::<u32>() as usize
}

/// The stretches of set bits of `word`, lowest first.
#[inline(always)]
pub fn stretches(mut word: u64) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        // Adding its lowest bit clears a stretch, and sets the bit above it.
        let carried = word.wrapping_add(word & word.wrapping_neg());
        let stretch = word.trailing_zeros() as usize..carried.trailing_zeros() as usize;
        let is_any = word != 0;
        word &= carried;
        is_any.then_some(stretch)
    })
}

/// For each word that holds some of the bits in `range`: its index, and a mask of those bits.
#[inline]
pub fn masks(range: Range<usize>) -> impl Iterator<Item = (usize, u64)> + Clone {
    let end = if range.is_empty() {
        0
    } else {
        range.end.div_ceil(BITS)
    };
    (range.start / BITS..end).map(move |word| {
        let below = range.start.saturating_sub(word * BITS);
        let above = ((word + 1) * BITS).saturating_sub(range.end);
        (word, (u64::MAX << below) & (u64::MAX >> above))
    })
}

/// A set of parts of the heap, each of `UNIT` bytes, that any thread may change. An address stands for the
/// part that holds it, and a range for all the parts that it touches.
///
/// One thread may note some work and then insert its part, while another removes the part and then
/// looks for work. Each must see the other's first step, so those two are `SeqCst` throughout.
pub struct Bitmap<const UNIT: usize> {
    base: usize,
    words: &'static [AtomicU64],
}

impl<const UNIT: usize> Bitmap<UNIT> {
    /// An empty set. Only the addresses that `heap` has grown over may be used.
    pub fn new(reservation: &mut Reservation, heap: &Range<usize>) -> Self {
        Self {
            base: heap.start,
            words: reservation.growing_table((heap.len() / UNIT).div_ceil(BITS)),
        }
    }

    /// Makes all the addresses usable, and returns whether the system allowed that.
    pub fn open_all(&self) -> bool {
        reservation::open(memory::addresses_of(self.words))
    }

    fn bit(&self, address: usize) -> usize {
        (address - self.base) / UNIT
    }

    fn bits(&self, range: Range<usize>) -> Range<usize> {
        self.bit(range.start)..(range.end - self.base).div_ceil(UNIT)
    }

    fn address(&self, bit: usize) -> usize {
        self.base + bit * UNIT
    }

    /// Whether `address` is in the set.
    pub fn contains(&self, address: usize) -> bool {
        BitSlice::<AtomicU64>::from_slice(self.words)[self.bit(address)]
    }

    /// Adds or removes `address`.
    pub fn set(&self, address: usize, member: bool) {
        BitSlice::<AtomicU64>::from_slice(self.words).set_aliased(self.bit(address), member);
    }

    /// Adds all of `range`, and returns the bytes in the parts that are new.
    pub fn insert(&self, range: Range<usize>) -> usize {
        let mut added = 0;
        for (word, mask) in masks(self.bits(range)) {
            if !self.words[word].load(SeqCst) & mask != 0 {
                added += (!self.words[word].fetch_or(mask, SeqCst) & mask).count_ones() as usize;
            }
        }
        added * UNIT
    }

    /// Removes all of `range`, without touching pages of the table that are empty.
    pub fn remove(&self, range: Range<usize>) {
        for (word, mask) in masks(self.bits(range)) {
            if self.words[word].load(SeqCst) & mask != 0 {
                self.words[word].fetch_and(!mask, SeqCst);
            }
        }
    }

    /// Where each member in `range` starts, in order.
    pub fn members(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        self.members_within(None, range)
    }

    /// Those that are also in `other`, if there is another.
    pub fn members_within(
        &self,
        other: Option<&Self>,
        range: Range<usize>,
    ) -> impl Iterator<Item = usize> {
        masks(self.bits(range)).flat_map(move |(word, mask)| {
            let mask = other.map_or(mask, |other| other.words[word].load(Acquire) & mask);
            ones(self.words[word].load(Acquire) & mask)
                .map(move |bit| self.address(word * BITS + bit))
        })
    }

    /// The longest stretches of the parts of `range` that are all members, or that hold none.
    pub fn stretches(
        &self,
        range: Range<usize>,
        members: bool,
    ) -> impl Iterator<Item = Range<usize>> {
        let (mut rest, flip) = (self.bits(range), if members { 0 } else { u64::MAX });
        std::iter::from_fn(move || {
            let word = |index: usize| self.words[index].load(Acquire) ^ flip;
            let stretch = first_stretch(rest.clone(), word, usize::MAX)?;
            rest.start = stretch.end;
            Some(self.address(stretch.start)..self.address(stretch.end))
        })
    }
}

/// The first stretch of set bits in `range`, cut to `longest`. `word` gives the words by index.
#[inline]
pub fn first_stretch(
    range: Range<usize>,
    word: impl Fn(usize) -> u64,
    longest: usize,
) -> Option<Range<usize>> {
    let first = |range: Range<usize>, flip: u64| {
        masks(range).find_map(|(index, mask)| {
            Some(index * BITS + ones((word(index) ^ flip) & mask).next()?)
        })
    };
    let start = first(range.clone(), 0)?;
    let end = range.end.min(start.saturating_add(longest));
    Some(start..first(start..end, u64::MAX).unwrap_or(end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stretches_cross_words() {
        let set = Bitmap::<1>::new(&mut Reservation::new(4096).unwrap(), &(0..256));
        assert_eq!(
            set.insert(60..130) + set.insert(120..140) + set.insert(255..256),
            81
        );
        set.remove(64..65);
        assert!(set.stretches(0..256, true).eq([60..64, 65..140, 255..256]));
        assert!(set.stretches(62..200, false).eq([64..65, 140..200]));
        assert!(set.members(138..256).eq([138, 139, 255]));
    }

    #[test]
    fn a_range_stands_for_each_part_that_it_touches() {
        let set = Bitmap::<100>::new(&mut Reservation::new(4096).unwrap(), &(1000..2000));
        assert_eq!(set.insert(1199..1401), 400);
        set.remove(1250..1251);
        assert!(set.contains(1100) && !set.contains(1200) && !set.contains(1500));
        assert!(set.members(1150..2000).eq([1100, 1300, 1400]));
        assert!(set.stretches(1150..1450, true).eq([1100..1200, 1300..1500]));
    }
}
