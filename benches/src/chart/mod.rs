//! Charts, written as plain SVG.

mod bars;
pub mod svg;

#[allow(unused_imports)]
pub use bars::{BarChart, Group};
