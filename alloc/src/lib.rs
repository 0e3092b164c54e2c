//! A segregated-fit allocator.
