//! Charts, written as plain SVG.

mod bars;
pub mod svg;

pub use bars::{BarChart, Group};
