//! A segregated-fit allocator.
#![no_std]

mod block;
mod blocks;
mod corruption;
mod extents;
mod index;
pub mod policy;
mod source;

pub use blocks::{BlockInfo, Blocks};
pub use corruption::Corruption;
pub use source::{Pool, Source};
