//! The `besom` command.

fn main() {}
