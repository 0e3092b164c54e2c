//! A picture of the heap.

mod survey;
mod svg;
mod tiles;

use std::io::{self, BufWriter, Write};

use crate::runtime;
use survey::Survey;

/// Draws the heap as an SVG image: its slabs and large blocks in address order, coloured by kind and
/// filled as far as they are in use, with a legend and totals. `title` may be any text.
///
/// It does not collect, so garbage counts as in use unless [`collect`](crate::collect) comes first.
///
/// ```
/// let mut image = Vec::new();
/// besom::write_heap_map(&mut image, "After loading <config>")?;
/// assert!(image.starts_with(b"<svg"));
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn write_heap_map(out: impl Write, title: &str) -> io::Result<()> {
    let survey = Survey::take(runtime::get())?;
    let mut out = BufWriter::new(out);
    svg::draw(&mut out, &survey, title)?;
    out.flush()
}
