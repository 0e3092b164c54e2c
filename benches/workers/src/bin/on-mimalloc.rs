//! The worker for `Rc` and `Box` on mimalloc.

use std::process::ExitCode;

use besom_bench_workers::protocol::Peer;
use besom_bench_workers::{owned, serve};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    serve(|job| match job.peer {
        Peer::RcMimalloc => owned::run_counted(job),
        Peer::BoxMimalloc => owned::run_boxed(job),
        other => panic!("{} is in {}", other.name(), other.program()),
    })
}
