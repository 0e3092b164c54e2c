//! The classic allocation policies, chosen at compile time.
//!
//! A [`Policy`] names how free blocks are tracked, when they coalesce, and the smallest remainder
//! worth splitting off:
//!
//! ```
//! use besom_alloc::policy::{AddressOrder, Deferred, Explicit, NextFit, Policy};
//! use besom_alloc::{Blocks, Pool};
//! use core::{alloc::Layout, mem::MaybeUninit};
//!
//! type Roving = Policy<Explicit<NextFit, AddressOrder>, Deferred, 64>;
//!
//! let mut memory = [MaybeUninit::uninit(); 4096];
//! let mut blocks = Blocks::<_, Roving>::with_policy(Pool::new(&mut memory));
//! assert!(blocks.allocate(Layout::new::<[u64; 10]>()).is_some());
//! ```
//!
//! A combination that makes no sense cannot be written. An implicit list has no insertion order
//! and a tree is always best fit, so they take no such parameter; and no one rover could serve
//! lists of different sizes:
//!
//! ```compile_fail,E0277
//! use besom_alloc::policy::{Lifo, NextFit, Segregated};
//! fn takes(_: Segregated<NextFit, Lifo>) {}
//! ```

use core::marker::PhantomData;

use crate::block::{Free, Request};
use crate::index::Index;
pub use crate::index::{Explicit, Implicit, Segregated, SizeTree};
use sealed::{Insertion, Merging};

/// Tracking by `T`, coalescing by `C`, and no split that leaves less than `SPLIT` bytes.
///
/// With no parameters this is the default policy.
pub struct Policy<
    T: Tracking = Segregated<GoodFit, Lifo>,
    C: Coalescing = Immediate,
    const SPLIT: usize = 16,
>(PhantomData<(T, C)>);

/// Any [`Policy`]: the bound for code that is generic over them.
pub trait AnyPolicy: sealed::Parts {}

impl<T: Tracking, C: Coalescing, const SPLIT: usize> AnyPolicy for Policy<T, C, SPLIT> {}

impl<T: Tracking, C: Coalescing, const SPLIT: usize> sealed::Parts for Policy<T, C, SPLIT> {
    type Index = T;
    const MERGING: Merging = C::MERGING;
    // A remainder too small for the index is of use only if it can merge later.
    const SPLIT: usize = match C::MERGING {
        Merging::Never if SPLIT < T::MIN_BLOCK => T::MIN_BLOCK,
        _ => SPLIT,
    };
}

/// How free blocks are found: [`Implicit`], [`Explicit`], [`Segregated`] or [`SizeTree`].
pub trait Tracking: Index {}
impl<T: Index> Tracking for T {}

/// A placement for a single list: [`FirstFit`], [`NextFit`] or [`BestFit`].
pub trait ListFit: sealed::Fit {}
/// A placement for segregated lists: [`FirstFit`], [`GoodFit`] or [`BestFit`].
pub trait BinFit: sealed::Fit {}

/// Takes the first block that fits.
pub enum FirstFit {}
/// Takes the first block that fits, starting where the last search ended.
pub enum NextFit {}
/// Takes the smallest block that fits.
pub enum BestFit {}
/// First fit that moves on to a list of larger blocks after eight misfits, so a search is bounded.
pub enum GoodFit {}

impl ListFit for FirstFit {}
impl ListFit for NextFit {}
impl ListFit for BestFit {}
impl BinFit for FirstFit {}
impl BinFit for GoodFit {}
impl BinFit for BestFit {}

impl sealed::Fit for FirstFit {}

impl sealed::Fit for NextFit {
    const ROVES: bool = true;
}

impl sealed::Fit for GoodFit {
    #[inline]
    fn choose(blocks: impl Iterator<Item = Free>, request: Request, _: usize) -> Option<Free> {
        blocks.take(8).find(|&block| request.fits(block))
    }
}

impl sealed::Fit for BestFit {
    fn choose(blocks: impl Iterator<Item = Free>, request: Request, floor: usize) -> Option<Free> {
        let mut best: Option<Free> = None;
        for block in blocks.filter(|&block| request.fits(block)) {
            if block.size() <= floor {
                return Some(block);
            }
            if best.is_none_or(|best| block.size() < best.size()) {
                best = Some(block);
            }
        }
        best
    }
}

/// Where a freed block joins its list: [`Lifo`], [`Fifo`] or [`AddressOrder`].
pub trait Order: sealed::Order {}
impl<T: sealed::Order> Order for T {}

/// A freed block goes to the front.
pub enum Lifo {}
/// A freed block goes to the back.
pub enum Fifo {}
/// The list is sorted by address, so freeing searches it.
pub enum AddressOrder {}

impl sealed::Order for Lifo {
    const INSERTION: Insertion = Insertion::Front;
}

impl sealed::Order for Fifo {
    const INSERTION: Insertion = Insertion::Back;
}

impl sealed::Order for AddressOrder {
    const INSERTION: Insertion = Insertion::Sorted;
}

/// When free neighbours merge: [`Immediate`], [`Deferred`] or [`Never`].
pub trait Coalescing: sealed::Coalescing {}
impl<T: sealed::Coalescing> Coalescing for T {}

/// A block merges with its neighbours as it is freed.
pub enum Immediate {}
/// All free neighbours merge in one pass, when a request finds no block.
pub enum Deferred {}
/// Free blocks never merge.
pub enum Never {}

impl sealed::Coalescing for Immediate {
    const MERGING: Merging = Merging::Immediate;
}

impl sealed::Coalescing for Deferred {
    const MERGING: Merging = Merging::Deferred;
}

impl sealed::Coalescing for Never {
    const MERGING: Merging = Merging::Never;
}

/// What the markers mean to the block layer. Other crates can neither name nor implement these.
pub(crate) mod sealed {
    use super::{Free, Index, Request};

    pub trait Parts {
        type Index: Index;
        const MERGING: Merging;
        const SPLIT: usize;
    }

    pub trait Fit {
        /// Whether a search starts where the last one ended.
        const ROVES: bool = false;

        /// Picks one of `blocks`. None that fits is smaller than `_floor`.
        #[inline]
        fn choose(
            mut blocks: impl Iterator<Item = Free>,
            request: Request,
            _floor: usize,
        ) -> Option<Free> {
            blocks.find(|&block| request.fits(block))
        }
    }

    #[derive(PartialEq, Eq)]
    pub enum Insertion {
        Front,
        Back,
        Sorted,
    }

    pub trait Order {
        const INSERTION: Insertion;
    }

    #[derive(PartialEq, Eq)]
    pub enum Merging {
        Immediate,
        Deferred,
        Never,
    }

    pub trait Coalescing {
        const MERGING: Merging;
    }
}
