//! The implicit list: no links, only the headers.

use core::marker::PhantomData;

use super::{Census, Index, tracked};
use crate::Corruption;
use crate::block::{ALIGN, Block, Free, Request};
use crate::corruption::ensure;
use crate::extents::Extents;
use crate::policy::ListFit;

/// Searches by stepping from header to header, through allocated blocks too.
///
/// It keeps no links, so its smallest block is 16 bytes.
pub struct Implicit<F: ListFit> {
    /// For next fit, the block that the last search chose.
    rover: Option<Block>,
    fit: PhantomData<F>,
}

impl<F: ListFit> Index for Implicit<F> {
    const EMPTY: Self = Self {
        rover: None,
        fit: PhantomData,
    };
    const MIN_BLOCK: usize = ALIGN;

    fn insert(&mut self, _: Free) {}

    fn remove(&mut self, _: Free) {}

    fn find(&mut self, request: Request, extents: &Extents) -> Option<Free> {
        let found = match self.rover {
            None => F::choose(
                tracked::<Self>(extents.blocks(), extents),
                request,
                request.size,
            ),
            Some(rover) => {
                let wrapped = extents.blocks().take_while(|&block| block < rover);
                let blocks = extents.blocks_from(rover).chain(wrapped);
                F::choose(tracked::<Self>(blocks, extents), request, request.size)
            }
        }?;
        self.rover = F::ROVES.then_some(*found);
        Some(found)
    }

    fn merged(&mut self, block: Block) {
        if self
            .rover
            .is_some_and(|rover| (block..block.next()).contains(&rover))
        {
            self.rover = Some(block);
        }
    }

    fn check(&self, extents: &Extents) -> Result<Census, Corruption> {
        if let Some(rover) = self.rover {
            let on_a_block = extents.blocks().any(|block| block == rover);
            ensure(on_a_block, rover.address(), "the rover is not at a block")?;
        }
        Ok(Census::of(tracked::<Self>(extents.blocks(), extents)))
    }
}
