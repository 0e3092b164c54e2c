//! The background thread. It drives concurrent collections, and gives memory back a moment after a
//! collection, even if the program has gone idle. A small program never starts it.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use super::cycle::{self, Mode};
use super::prefault::Prefault;
use crate::heap::Tables;
use crate::os::{futex, thread};
use crate::runtime::{self, Runtime};

/// A busy program soon needs its free memory again, so it is left alone for this long.
const TIDY_DELAY: Duration = Duration::from_secs(1);

const COLLECT: u32 = 1;
const TIDY: u32 = 2;
const PREFAULT: u32 = 4;

/// What the thread has been asked to do.
#[derive(Default)]
pub struct Background {
    orders: AtomicU32,
    is_started: AtomicBool,
    pub(super) prefault: Prefault,
}

impl Background {
    /// Starts the thread unless it is running, and returns whether it is. Only the collector calls
    /// this, and never while the world is stopped.
    pub(super) fn start(&self, runtime: &Runtime) -> bool {
        if !self.is_running() {
            self.is_started.store(
                runtime.world.spawn_exempt(c"besom-collector", serve),
                SeqCst,
            );
        }
        self.is_running()
    }

    pub(super) fn is_running(&self) -> bool {
        self.is_started.load(SeqCst)
    }

    fn order(&self, order: u32) {
        if self.orders.fetch_or(order, SeqCst) & order == 0 {
            futex::wake_one(&self.orders);
        }
    }

    /// Asks for a concurrent collection.
    pub(super) fn collect(&self) {
        self.order(COLLECT);
    }

    /// Whether one has been asked for, and none has ended since.
    pub(super) fn has_collection_to_do(&self) -> bool {
        self.orders.load(SeqCst) & COLLECT != 0
    }

    /// Notes that a collection has ended, whoever ran it.
    pub(super) fn collected(&self) {
        self.orders.fetch_and(!COLLECT, SeqCst);
    }

    /// Asks for idle memory to be given back soon.
    pub(super) fn tidy(&self) {
        self.order(TIDY);
    }

    /// Asks for pages ahead of the heap, if it has grown.
    pub(super) fn stay_ahead(&self, tables: &Tables) {
        if self.is_running() && self.prefault.next(tables).is_some() {
            self.order(PREFAULT);
        }
    }

    /// For a forked child, which has no such thread.
    pub fn forget(&self) {
        self.is_started.store(false, SeqCst);
        self.orders.store(0, SeqCst);
    }
}

fn serve() {
    let runtime = runtime::get();
    thread::never_preempt();
    runtime.world.exempt_caller();
    let (background, mut tidy_at) = (&runtime.background, None);
    loop {
        let orders = background.orders.load(SeqCst);
        if orders & COLLECT != 0 {
            let mut collector = runtime.collector.join();
            if background.has_collection_to_do() {
                cycle::run(runtime, &mut collector, Mode::Concurrent, None);
            }
        } else if orders & PREFAULT != 0 {
            if !background.prefault.step(runtime.heap.tables) {
                background.orders.fetch_and(!PREFAULT, SeqCst);
            }
        } else if orders & TIDY == 0 {
            futex::wait(&background.orders, orders, None);
        } else if let Some(wait) = tidy_at
            .get_or_insert_with(|| Instant::now() + TIDY_DELAY)
            .checked_duration_since(Instant::now())
        {
            futex::wait(&background.orders, orders, Some(wait));
        } else {
            tidy_at = None;
            background.orders.fetch_and(!TIDY, SeqCst);
            runtime.heap.tidy();
        }
    }
}
