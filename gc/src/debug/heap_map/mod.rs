//! A picture of the heap.

mod survey;
mod svg;
mod tiles;

use std::io::{self, BufWriter, Write};

use crate::collector::Collector;
use crate::heap::Heap;
use crate::local::Caches;
use survey::Survey;

/// See [`crate::write_heap_map`].
pub fn write_heap_map(
    collector: &Collector,
    heap: &Heap,
    caches: &Caches,
    out: impl Write,
    title: &str,
) -> io::Result<()> {
    let survey = collector.between_collections(|| Survey::take(heap, caches))?;
    let mut out = BufWriter::new(out);
    svg::draw(&mut out, &survey, title)?;
    out.flush()
}
