//! A conservative mark-and-sweep garbage collector.
