//! The one instance of everything, made at the first allocation. Only entry points fetch it, and they
//! hand on the parts that are needed. Within `mutator/`, a function that needs most of them gets it whole.

use std::cell::Cell;
use std::io;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::collector::{Collector, RootRanges};
use crate::debug::{Subject, checks, names, snapshot};
use crate::heap::{Heap, placement, quarantine};
use crate::history::History;
use crate::local::{Cache, Caches};
use crate::locks::{ForkLock, Lock};
use crate::platform::memory::{HUGE_PAGE, Reservation};
use crate::platform::thread::lasting_local;
use crate::platform::{limits, process, text, thread};
use crate::{client, output, settings, trace};

/// It points into the reservation but not into the heap, so it is no root for anything.
static RUNTIME: OnceLock<Runtime> = OnceLock::new();

/// All the state. The parts live in the reservation, where no root scan looks.
pub struct Runtime {
    pub heap: &'static Heap,
    pub caches: &'static Caches,
    pub root_ranges: &'static Lock<RootRanges>,
    pub history: &'static History,
    pub collector: &'static Collector,
}

/// The runtime.
#[inline]
pub fn get() -> &'static Runtime {
    RUNTIME.get().unwrap_or_else(start)
}

#[cold]
fn start() -> &'static Runtime {
    let mut is_new = false;
    let runtime = RUNTIME.get_or_init(|| {
        is_new = true;
        create()
    });
    // Opening a file allocates, so it has to wait until there is a heap.
    if is_new {
        thread::preserving_errno(|| {
            output::open_from(c"BESOM_TRACE", "trace", |path| runtime.start_trace(path));
            output::open_from(c"BESOM_SNAPSHOT", "snapshot", |path| {
                runtime.plan_snapshot(path)
            });
        });
    }
    runtime
}

#[cold]
fn create() -> Runtime {
    settings::read_environment();
    if settings::debug() {
        check_at_exit();
    }
    let (mut space, heap_bytes) = reserve();
    let heap = Heap::new(&mut space, heap_bytes);
    let (heap, caches) = (space.keep(heap), space.keep(Caches::default()));
    let root_ranges = space.keep(Lock::new(RootRanges::default()));
    let history = space.keep(History::new());
    let collector = Collector::new(&mut space, heap, caches, root_ranges, history);
    let collector = space.keep(collector);
    process::around_fork(before_fork, after_fork_in_parent, after_fork_in_child);
    Runtime {
        heap,
        caches,
        root_ranges,
        history,
        collector,
    }
}

/// Has the checked blocks looked over when the process ends.
pub fn check_at_exit() {
    extern "C" fn check() {
        checks::finish(get().subject());
    }
    checks::watch(check);
}

fn finish_files_at_exit() {
    extern "C" fn finish() {
        get().trace_counters();
        snapshot::write_at_exit(get().subject());
    }
    static IS_ARRANGED: AtomicBool = AtomicBool::new(false);
    if !IS_ARRANGED.swap(true, Relaxed) {
        process::at_exit(finish);
    }
}

/// Reserves address space for the heap and all its tables, so that a collection never has to ask
/// for memory. Returns it with the heap's share.
fn reserve() -> (Reservation, usize) {
    const FIXED_TABLES: usize = 14 << 20;
    let generous = (2 * limits::physical_memory())
        .next_power_of_two()
        .clamp(placement::AMPLE, 4 << 40)
        + placement::STAGGER;
    let allowed = limits::address_space();
    let tables_for = |heap_bytes| heap_bytes / 10 + heap_bytes / 64 + FIXED_TABLES;
    // Under `ulimit -v`, more than half is left for stacks, libraries and C's allocator, until the heap
    // needs some of that and they have not taken it.
    let [least, most] =
        [3, 6].map(|eighths| generous.min(allowed / 8 * eighths) / HUGE_PAGE * HUGE_PAGE);
    if least < most
        && let Some(reservation) = Reservation::with_heap_apart(tables_for(most), least, most)
    {
        return (reservation, most);
    }
    let mut heap_bytes = least;
    loop {
        heap_bytes -= heap_bytes % HUGE_PAGE;
        if heap_bytes == 0 {
            text::say(format_args!("cannot reserve address space for a heap"));
            std::process::abort();
        }
        match placement::reserve(heap_bytes + tables_for(heap_bytes), heap_bytes) {
            Some(reservation) => return (reservation, heap_bytes),
            None => heap_bytes /= 2,
        }
    }
}

impl Runtime {
    /// The parts that debugging looks at.
    pub fn subject(&self) -> Subject<'_> {
        Subject {
            collector: self.collector,
            heap: self.heap,
            caches: self.caches,
            history: self.history,
        }
    }

    /// See [`crate::set_snapshot`].
    pub fn plan_snapshot(&self, path: &Path) -> io::Result<()> {
        snapshot::plan(self.heap, path)?;
        self.caches.iter().for_each(Cache::call_to_safepoint);
        finish_files_at_exit();
        Ok(())
    }

    /// See [`crate::set_trace`].
    pub fn start_trace(&self, path: &Path) -> io::Result<()> {
        trace::start(path)?;
        self.trace_counters();
        finish_files_at_exit();
        Ok(())
    }

    /// Adds the present sizes and totals to the trace, if there is one.
    pub fn trace_counters(&self) {
        if trace::is_on() {
            let owned_bytes = quarantine::owned_bytes_outside(self.heap);
            (self.history).trace_counters(self.heap.tables.residency.bytes(), owned_bytes);
        }
    }

    /// Every lock, in the order in which they may be taken.
    fn locks(&self) -> impl Iterator<Item = &dyn ForkLock> {
        let own: [&dyn ForkLock; 6] = [
            &snapshot::PLAN,
            &names::NAMES,
            self.root_ranges,
            self.history.lock(),
            &self.caches.due_lock,
            &checks::CHECKER,
        ];
        let [turn, last @ ..] = self.collector.locks();
        std::iter::once(turn)
            .chain(client::get().map(|client| client.lock()))
            .chain(own)
            .chain(self.heap.locks())
            .chain(last)
            .chain([trace::lock()])
    }
}

lasting_local! {
    /// Whether this thread holds the locks for a `fork`. A client may call the three functions below
    /// itself, and the C library then calls them a second time.
    static IS_FORKING: Cell<bool> = const { Cell::new(false) };
}

/// A child has one thread, so nothing may be half done by another when it is made.
pub extern "C" fn before_fork() {
    if !IS_FORKING.replace(true) {
        get().collector.see_client_cycle_through();
        get().locks().for_each(ForkLock::hold);
    }
}

/// Undoes [`before_fork`].
pub extern "C" fn after_fork_in_parent() {
    if IS_FORKING.take() {
        // SAFETY: `before_fork` took them on this thread.
        get().locks().for_each(|lock| unsafe { lock.let_go() });
    }
}

/// Undoes [`before_fork`], and forgets the other threads.
pub extern "C" fn after_fork_in_child() {
    if !IS_FORKING.take() {
        return;
    }
    let runtime = get();
    // SAFETY: `before_fork` took the locks on this thread, which is now the only one.
    runtime
        .locks()
        .for_each(|lock| unsafe { lock.let_go_in_child() });
    trace::forget_parent();
    snapshot::forget_parent();
    runtime.caches.keep_only_own();
    runtime.collector.forget_parent();
}
