//! Example programs for Besom.
//!
//! The Rust programs are in `src/bin`. Run one with `cargo run -p besom-examples --bin NAME`:
//!
//! - `graph`: `Gc<T>` in a graph full of cycles.
//! - `interior_pointer`: raw `gc_alloc`, and an object kept by a pointer into its middle.
//! - `tree_walker`: an interpreter with closures and classes, for a language author to start from.
//!
//! `python/` is an extension for Python, in a package of its own.
//!
//! The Scheme programs stand beside `Cargo.toml`. Each takes an optional size:
//! `cargo run --release -- examples/binary-trees.scm 18`.
