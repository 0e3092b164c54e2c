//! Segregated lists: a list for each range of sizes, and a tree for the largest blocks.

use core::marker::PhantomData;

use super::list::{self, List};
use super::{Census, Index, SizeTree};
use crate::Corruption;
use crate::block::{ALIGN, Free, Request};
use crate::corruption::ensure;
use crate::extents::Extents;
use crate::policy::{BinFit, Order};

/// Below this, each size has its own bin.
const EXACT_LIMIT: usize = 1024;
const EXACT_BINS: usize = EXACT_LIMIT / ALIGN;
const BINS_PER_DOUBLING: usize = 16;
/// The bins that one word of the bitmap covers.
const BANK: usize = u64::BITS as usize;

#[inline]
const fn bin_of(size: usize) -> usize {
    if size < EXACT_LIMIT {
        return size / ALIGN;
    }
    let doublings = (size / EXACT_LIMIT).ilog2() as usize;
    let step = (size >> doublings) / (EXACT_LIMIT / BINS_PER_DOUBLING) - BINS_PER_DOUBLING;
    EXACT_BINS + doublings * BINS_PER_DOUBLING + step
}

/// The smallest size in `bin`.
#[inline]
const fn floor_of(bin: usize) -> usize {
    if bin < EXACT_BINS {
        return bin * ALIGN;
    }
    let (doublings, step) = (
        (bin - EXACT_BINS) / BINS_PER_DOUBLING,
        bin % BINS_PER_DOUBLING,
    );
    (EXACT_LIMIT + step * (EXACT_LIMIT / BINS_PER_DOUBLING)) << doublings
}

const _: () = assert!(floor_of(2 * BANK) == 16 << 10 && bin_of((16 << 10) - ALIGN) == 2 * BANK - 1);

/// A list for each size below 1 KiB, then sixteen lists a doubling, and a [`SizeTree`] for the
/// largest blocks. Its smallest block is 32 bytes.
///
/// The lists come in `BANKS` of 64. With one the tree starts at 1 KiB, with two at 16 KiB, with
/// three at 256 KiB, and so on.
pub struct Segregated<F: BinFit, O: Order, const BANKS: usize = 2> {
    /// A bit for each bin that holds a block.
    occupied: [u64; BANKS],
    bins: [[List; BANK]; BANKS],
    tree: SizeTree,
    policy: PhantomData<(F, O)>,
}

impl<F: BinFit, O: Order, const BANKS: usize> Segregated<F, O, BANKS> {
    /// Blocks of this size and more are in the tree.
    const TREE_MIN: usize = {
        assert!(
            matches!(BANKS, 1..=6),
            "segregated lists have one to six banks"
        );
        floor_of(BANKS * BANK)
    };

    #[inline]
    fn list(&self, bin: usize) -> &List {
        &self.bins.as_flattened()[bin]
    }

    /// The occupied bins that may hold a block of `size` bytes or more, smallest first.
    #[inline]
    fn bins_from(&self, size: usize) -> impl Iterator<Item = usize> {
        let first = bin_of(size);
        let mut bank = first / BANK;
        let mut bits = self
            .occupied
            .get(bank)
            .map_or(0, |bits| bits & (!0 << (first % BANK)));
        core::iter::from_fn(move || {
            while bits == 0 {
                bank += 1;
                bits = *self.occupied.get(bank)?;
            }
            let bin = bank * BANK + bits.trailing_zeros() as usize;
            bits &= bits - 1;
            Some(bin)
        })
    }

    /// The blocks of `size` bytes or more, smallest first.
    pub(crate) fn ascending(&self, size: usize) -> impl Iterator<Item = Free> {
        let listed = self.bins_from(size).flat_map(move |bin| {
            let sizes = (floor_of(bin).max(size)..floor_of(bin + 1)).step_by(ALIGN);
            sizes.flat_map(move |size| self.list(bin).iter().filter(move |b| b.size() == size))
        });
        listed.chain(self.tree.ascending(size))
    }
}

impl<F: BinFit, O: Order, const BANKS: usize> Index for Segregated<F, O, BANKS> {
    const EMPTY: Self = Self {
        occupied: [0; BANKS],
        bins: [[List::EMPTY; BANK]; BANKS],
        tree: SizeTree::EMPTY,
        policy: PhantomData,
    };
    const MIN_BLOCK: usize = list::MIN_BLOCK;

    #[inline]
    fn insert(&mut self, block: Free) {
        if block.size() >= Self::TREE_MIN {
            return self.tree.insert(block);
        }
        let bin = bin_of(block.size());
        self.bins.as_flattened_mut()[bin].insert::<O>(block);
        self.occupied[bin / BANK] |= 1 << (bin % BANK);
    }

    #[inline]
    fn remove(&mut self, block: Free) {
        if block.size() >= Self::TREE_MIN {
            return self.tree.remove(block);
        }
        let bin = bin_of(block.size());
        if self.bins.as_flattened_mut()[bin].remove(block).is_none() {
            self.occupied[bin / BANK] &= !(1 << (bin % BANK));
        }
    }

    #[inline]
    fn find(&mut self, request: Request, extents: &Extents) -> Option<Free> {
        let listed = self.bins_from(request.size).find_map(|bin| {
            F::choose(
                self.list(bin).iter(),
                request,
                request.size.max(floor_of(bin)),
            )
        });
        listed.or_else(|| self.tree.find(request, extents))
    }

    fn check(&self, extents: &Extents) -> Result<Census, Corruption> {
        let mut census = self.tree.check_from(Self::TREE_MIN, extents)?;
        for (bin, list) in self.bins.as_flattened().iter().enumerate() {
            list.check::<O>(extents, &mut census)?;
            let flagged = self.occupied[bin / BANK] >> (bin % BANK) & 1 == 1;
            let at = list.head().map_or(0, |head| head.address());
            ensure(
                flagged == list.head().is_some(),
                at,
                "a bin's bit disagrees with its list",
            )?;
            for block in list.iter() {
                ensure(
                    bin_of(block.size()) == bin,
                    block.address(),
                    "a block is in the wrong bin",
                )?;
            }
        }
        Ok(census)
    }
}
