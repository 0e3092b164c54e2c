//! Containers that keep their buffers in collected memory, and so have no destructor.
//!
//! An object that holds only these, handles and plain data is freed without being looked at, which
//! is much cheaper than dropping it. They have the methods and traits of std's.
//!
//! ```
//! use besom::Gc;
//! use besom::collections::{HashMap, String, Vec, format, vec};
//! use std::cell::RefCell;
//!
//! struct Person {
//!     name: String,
//!     friends: RefCell<Vec<Gc<Person>>>,
//! }
//! assert!(!std::mem::needs_drop::<Person>());
//!
//! let ann = Gc::new(Person { name: "Ann".into(), friends: RefCell::default() });
//! let bob = Gc::new(Person { name: format!("{}'s Bob", ann.name), friends: vec![ann].into() });
//! let people = HashMap::from([(1, ann), (2, bob)]);
//! assert_eq!(people[&2].friends.borrow()[0].name, "Ann");
//! ```
//!
//! - **An element must have no drop glue**, or the program does not build.
//! - **A slot that is given up is cleared**, so a removed handle keeps nothing alive.
//! - **Growing runs no destructor.** It panics at the heap limit, where `try_reserve` fails.
//! - **Each is a handle to its buffer, with the holes of [`Gc`](crate::Gc).** One that is kept only
//!   where the collector does not look loses its contents, which std's containers never do. See
//!   [the contract](crate#the-contract).
//!
//! `docs/collections.md` lists the differences from std's.

mod error;
pub mod hash_map;
pub mod hash_set;
mod memory;
#[cfg(feature = "serde")]
mod serial;
pub mod string;
mod table;
pub mod vec;
mod view;

pub use error::TryReserveError;
#[doc(inline)]
pub use {hash_map::HashMap, hash_set::HashSet, string::String, vec::Vec};

#[doc(inline)]
pub use crate::{__collected_format as format, __collected_vec as vec};

/// As [`std::vec!`], for a collected [`Vec`](crate::collections::Vec).
#[doc(hidden)]
#[macro_export]
macro_rules! __collected_vec {
    () => {
        $crate::collections::Vec::new()
    };
    ($element:expr; $count:expr) => {
        $crate::collections::vec::repeated($element, $count)
    };
    ($($element:expr),+ $(,)?) => {
        $crate::collections::vec::from_array([$($element),+])
    };
}

/// As [`std::format!`], for a collected [`String`](crate::collections::String).
#[doc(hidden)]
#[macro_export]
macro_rules! __collected_format {
    ($($arguments:tt)*) => {{
        // The arguments end with this statement, so a future can hold the result across an `await`.
        let text = $crate::collections::string::formatted(::core::format_args!($($arguments)*));
        text
    }};
}

/// Has the guide's examples run as tests.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/collections.md")]
struct Guide;
