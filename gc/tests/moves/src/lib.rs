//! The parts that generated programs are made of.
//!
//! A case is a [layout](layout!) around a [kind of handle](handles), perhaps [nested](values), and a
//! [way](ways) to move it. All of these are generic, so each case is compiled with the generated
//! program's own options. The generator is in `bin/`.

pub mod handles;
mod places;
mod trial;
pub mod values;
pub mod ways;

pub use trial::{Case, main};
