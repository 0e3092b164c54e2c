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
const BINS: usize = u128::BITS as usize;
/// Blocks of this size and more are in the tree.
const TREE_MIN: usize = floor_of(BINS);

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

const _: () = assert!(TREE_MIN == 16 << 10 && bin_of(TREE_MIN - ALIGN) == BINS - 1);

/// A list for each size below 1 KiB, sixteen lists a doubling below 16 KiB, and a [`SizeTree`] for
/// the rest. Its smallest block is 32 bytes.
pub struct Segregated<F: BinFit, O: Order> {
    /// A bit for each bin that holds a block.
    occupied: u128,
    bins: [List; BINS],
    tree: SizeTree,
    policy: PhantomData<(F, O)>,
}

impl<F: BinFit, O: Order> Segregated<F, O> {
    /// The occupied bins that may hold a block of `size` bytes or more, smallest first.
    #[inline]
    fn bins_from(&self, size: usize) -> impl Iterator<Item = usize> + use<F, O> {
        let mut bits = if size < TREE_MIN {
            self.occupied & (!0 << bin_of(size))
        } else {
            0
        };
        core::iter::from_fn(move || {
            let bin = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(bin)
        })
    }

    /// The blocks of `size` bytes or more, smallest first.
    pub(crate) fn ascending(&self, size: usize) -> impl Iterator<Item = Free> {
        let listed = self.bins_from(size).flat_map(move |bin| {
            let sizes = (floor_of(bin).max(size)..floor_of(bin + 1)).step_by(ALIGN);
            sizes.flat_map(move |size| self.bins[bin].iter().filter(move |b| b.size() == size))
        });
        listed.chain(self.tree.ascending(size))
    }
}

impl<F: BinFit, O: Order> Index for Segregated<F, O> {
    const EMPTY: Self = Self {
        occupied: 0,
        bins: [List::EMPTY; BINS],
        tree: SizeTree::EMPTY,
        policy: PhantomData,
    };
    const MIN_BLOCK: usize = list::MIN_BLOCK;

    #[inline]
    fn insert(&mut self, block: Free) {
        if block.size() >= TREE_MIN {
            return self.tree.insert(block);
        }
        let bin = bin_of(block.size()) % BINS;
        self.bins[bin].insert::<O>(block);
        self.occupied |= 1 << bin;
    }

    #[inline]
    fn remove(&mut self, block: Free) {
        if block.size() >= TREE_MIN {
            return self.tree.remove(block);
        }
        let bin = bin_of(block.size()) % BINS;
        if self.bins[bin].remove(block).is_none() {
            self.occupied &= !(1 << bin);
        }
    }

    #[inline]
    fn find(&mut self, request: Request, extents: &Extents) -> Option<Free> {
        self.bins_from(request.size)
            .find_map(|bin| {
                F::choose(
                    self.bins[bin].iter(),
                    request,
                    request.size.max(floor_of(bin)),
                )
            })
            .or_else(|| self.tree.find(request, extents))
    }

    fn check(&self, extents: &Extents) -> Result<Census, Corruption> {
        let mut census = self.tree.check_from(TREE_MIN, extents)?;
        for (bin, list) in self.bins.iter().enumerate() {
            list.check::<O>(extents, &mut census)?;
            let flagged = self.occupied >> bin & 1 == 1;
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
