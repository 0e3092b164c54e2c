//! The C ABI of the Boehm collector, version 8.2, on Besom. `docs/libgc.md` is the manual.
//!
//! Each module exports one group of symbols, and `client.rs` is where the collector calls back. A
//! `void *` that is only an address is a `usize` here. The program's callbacks may throw, so they and
//! the functions that can reach them are `C-unwind`.

mod allocate;
mod client;
mod control;
mod debug;
mod descriptors;
mod finalizers;
mod free;
mod hints;
mod hooks;
mod links;
mod marking;
mod pages;
mod queries;
mod roots;
mod table;
mod threads;

use std::ffi::c_int;

/// The codes that the functions of links and threads return.
#[derive(Clone, Copy)]
#[repr(i32)]
enum Status {
    Success = 0,
    Duplicate = 1,
    NoMemory = 2,
    Unimplemented = 3,
    NotFound = 4,
}
const _: () = assert!(size_of::<Status>() == size_of::<c_int>());
