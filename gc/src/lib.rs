//! A conservative mark-and-sweep garbage collector for stable Rust.
//!
//! [`Gc<T>`] is a `Copy` handle to any `'static` value. There is nothing to derive and nothing to
//! set up, and cycles are freed.
//!
//! ```
//! use besom::Gc;
//! use std::cell::RefCell;
//!
//! struct Person {
//!     name: String,
//!     friends: RefCell<Vec<Gc<Person>>>,
//! }
//!
//! let person = |name: &str| Gc::new(Person { name: name.into(), friends: RefCell::default() });
//! let (ann, bob) = (person("Ann"), person("Bob"));
//! ann.friends.borrow_mut().push(bob);
//! bob.friends.borrow_mut().push(ann);
//! besom::collect();
//! assert_eq!(ann.friends.borrow()[0].name, "Bob");
//! ```
//!
//! Unoptimised, the collector is slow. Put this in your top `Cargo.toml`:
//!
//! ```toml
//! [profile.dev.package.besom]
//! opt-level = 2
//! ```
//!
//! | For | Use |
//! |---|---|
//! | Typed values | [`Gc`], [`Part`], [`Weak`], [`WeakMap`], [`unsize!`], [`defer_destructors`] |
//! | `Rc` and `Arc` that free cycles, by changing one import | [`rc`], [`sync`] |
//! | Objects that outlive their threads | the feature `drop-anywhere`, or [`Gc::new_shared`] |
//! | Containers with no destructor | the feature `collections`, and its `Vec`, `String`, `HashMap` and `HashSet` |
//! | Enums whose short variants keep no garbage | [`Filled`] |
//! | Writing and reading values | the feature `serde`, and its `Graph` for sharing and cycles |
//! | Untyped memory | [`gc_alloc`], [`gc_alloc_atomic`], [`is_ptr`] |
//! | Memory that the collector cannot see | [`Root`], [`add_roots`], [`add_stack`] |
//! | Control | [`collect`], [`charge_bytes`], [`charge_fraction`], [`set_heap_limit`], [`set_growth`], [`set_min_heap`], [`set_pause_target`], [`set_generational`], [`Setting`] |
//! | Insight | [`stats`], [`on_collection`], [`set_log`], [`set_trace`], [`set_stress`], [`verify`] |
//! | Debugging | [`why_alive`], [`set_snapshot`], [`write_snapshot`], [`name_object`], [`write_heap_map`], [`set_debug`] |
//!
//! # The contract
//!
//! No conservative collector can be proved safe against an optimiser. This one passes a generated
//! suite of optimised programs that move handles in everyday types, and `docs/contract.md`
//! lists each known way to lose an object, with its remedy.
//!
//! 1. An object lives while an aligned word that points into it is in *seen* memory: a stack or
//!    register of any thread, a global, a thread-local, a range given to [`add_roots`], a live
//!    object, or an allocation of Rust's global allocator that is aligned to a word or more. On
//!    stacks and in registers, a handle that the optimiser has misaligned or cut in two counts too.
//! 2. To see the last of these, this crate is the global allocator (the default feature
//!    `global-allocator`). Without it the raw interface works, [`rc`] and [`sync`] free no cycles, and
//!    making a [`Gc`] panics.
//! 3. A handle that is anywhere else keeps nothing alive: in C's memory, in a file, encoded, in a
//!    misaligned field of a `repr(packed)` type, or in a moved enum that another variant cuts more
//!    finely, as five `u16`s or ten `u8`s do.
//! 4. Any word that happens to point into an object keeps it, so no one object is sure to be freed.
//! 5. A destructor runs at most once, on the thread that made the object, inside a collected
//!    allocation, in [`collect`], or when that thread ends. With the feature `drop-anywhere`, a thread
//!    of Besom's drops a `Send` value whose maker has ended or leaves it waiting. By then the objects
//!    with destructors that died with it are dead too, and using a handle to one panics.
//! 6. A reference that was taken earlier is not checked, and safe code can make one outlive its value
//!    in two ways. Both are undefined behaviour, so keep to two rules. Leak a [`Root`], never a handle,
//!    and do the same in a `Box` that only C holds. And in a future that an object owns, give a guard
//!    that lives across an `await` the handle and [`Gc::try_get`], not a reference through the handle.
#![cfg_attr(
    not(has_libgc),
    allow(
        dead_code,
        unused_imports,
        reason = "some parts are only for `foreign`"
    )
)]

// The layers, from the top. Each imports only from those below it.
#[cfg(feature = "collections")]
#[cfg(has_collector)]
pub mod collections;

pub mod rc;
pub mod sync;

mod counted;
#[cfg(feature = "foreign")]
#[doc(hidden)]
#[cfg(has_libgc)]
pub mod foreign;
// It is compiled all the same, so that no change below can break it unnoticed.
#[cfg(not(feature = "foreign"))]
#[expect(dead_code, unused_imports)]
#[cfg(has_libgc)]
mod foreign;
#[cfg(has_collector)]
mod handle;
#[cfg(not(has_collector))]
mod no_collector;
#[cfg(has_collector)]
mod raw;

#[cfg(has_collector)]
mod control;

#[cfg(has_collector)]
mod mutator;

#[cfg(has_collector)]
mod runtime;

#[cfg(has_collector)]
mod debug;

#[cfg(has_collector)]
mod collector;

#[cfg(has_collector)]
mod local;
#[cfg(has_collector)]
mod scratch;

#[cfg(has_collector)]
mod heap;

#[cfg(has_collector)]
mod client;
#[cfg(has_collector)]
mod history;

#[cfg(has_collector)]
mod stall;

#[cfg(has_collector)]
mod trace;

mod by_value;
#[cfg_attr(
    not(all(has_collector, feature = "global-allocator")),
    allow(
        dead_code,
        unused_imports,
        reason = "most of it is for collecting cycles"
    )
)]
mod counts;
mod filled;
#[cfg(has_collector)]
mod json;
#[cfg(has_collector)]
mod locks;
#[cfg(has_collector)]
mod output;
#[cfg(has_collector)]
mod policy;
mod probe;
#[cfg(has_collector)]
mod settings;
#[cfg(has_collector)]
mod stats;
mod unsize;

#[cfg(has_collector)]
mod platform;

#[cfg(has_collector)]
pub use besom_alloc::Corruption;
#[cfg(has_collector)]
pub use control::*;
#[cfg(has_collector)]
pub use debug::Chain;
pub use filled::Filled;
#[cfg(feature = "serde")]
#[cfg(has_collector)]
pub use handle::Graph;
#[doc(inline)]
#[cfg(has_collector)]
pub use handle::weak_map::WeakMap;
#[cfg(has_collector)]
// `Gc` needs a collector, which this target lacks. `Rc` and `Arc` do not.
pub use handle::{Gc, OutOfMemory, Part, Root, Weak, weak_map};
#[cfg(has_collector)]
pub use mutator::safepoint::{DestructorGuard, defer_destructors};
#[cfg(not(has_collector))]
pub use no_collector::{DestructorGuard, collect, defer_destructors};
#[cfg(has_collector)]
pub use platform::tracking::Fallback;
#[cfg(has_collector)]
pub use raw::{Object, collect, gc_alloc, gc_alloc_atomic, gc_alloc_named, is_ptr, verify};
#[cfg(has_collector)]
pub use settings::parse_size;
#[cfg(has_collector)]
pub use stats::{Collection, Pause, PauseHistogram, Phase, Stalls, Stats};
#[doc(hidden)]
pub use unsize::address_in as __address_in;

/// Has the guide's examples run as tests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/embedding.md")]
struct EmbeddingGuide;

/// And those of the contract.
#[cfg(doctest)]
#[doc = include_str!("../../docs/contract.md")]
struct Contract;

/// And those of the page on stale words.
#[cfg(all(doctest, feature = "collections"))]
#[doc = include_str!("../../docs/stale-words.md")]
struct StaleWords;

/// And those of the page on counted handles.
#[cfg(doctest)]
#[doc = include_str!("../../docs/counted.md")]
struct CountedHandles;

/// And the README's.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
