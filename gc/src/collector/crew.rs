//! The crew: threads that do nothing but mark. They start when a heap first needs them.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use super::work;
use crate::os::futex;
use crate::runtime::{self, Runtime};

/// More markers than this only compete for memory bandwidth.
pub const MAX_HELPERS: usize = 7;

/// The sleeping helpers.
#[derive(Default)]
pub struct Crew {
    size: AtomicU32,
    /// Goes up to wake them.
    calls: AtomicU32,
}

impl Crew {
    /// Starts threads until there are `wanted`, if the system allows, and returns how many of those
    /// there are. Only the collector calls it, and never while the world is stopped.
    pub fn hire(&self, runtime: &Runtime, wanted: usize) -> usize {
        let wanted = wanted.min(MAX_HELPERS);
        while (self.size.load(SeqCst) as usize) < wanted
            && runtime.world.spawn_exempt(c"besom-marker", serve)
        {
            self.size.fetch_add(1, SeqCst);
        }
        wanted.min(self.size.load(SeqCst) as usize)
    }

    /// Wakes `count` of them.
    pub fn call(&self, count: usize) {
        self.calls.fetch_add(1, SeqCst);
        futex::wake(&self.calls, count as i32);
    }

    /// For a forked child, which has none.
    pub fn forget(&self) {
        self.size.store(0, SeqCst);
    }
}

fn serve() {
    let runtime = runtime::get();
    runtime.world.exempt_caller();
    let calls = &runtime.work.crew.calls;
    loop {
        let seen = calls.load(SeqCst);
        runtime.written.help(runtime);
        work::help(runtime, None);
        futex::wait(calls, seen, None);
    }
}
