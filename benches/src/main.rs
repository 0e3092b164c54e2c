//! The `besom-bench` command.

fn main() {}
