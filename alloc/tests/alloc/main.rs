//! Tests of the allocator through its public interface.

mod blocks;
mod support;
