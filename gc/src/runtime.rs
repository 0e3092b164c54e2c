//! The one instance of everything, made at the first allocation.

use std::sync::OnceLock;

use crate::collector::{Background, Claims, Collector, Pacer, Stacks, Work, World, Written};
use crate::debug::checks;
use crate::heap::{Heap, placement};
use crate::history::History;
use crate::mutator::Caches;
use crate::mutator::destructors::DueList;
use crate::os::memory::{HUGE_PAGE, Reservation};
use crate::os::{limits, process, text};
use crate::root_ranges::RootRanges;
use crate::settings;
use crate::sync::{ForkLock, Lock, Queue};

/// It points into the reservation but not into the heap, so it is no root for anything.
static RUNTIME: OnceLock<&'static Runtime> = OnceLock::new();

/// All the collector's state. It lives in the reservation, where no root scan looks.
pub struct Runtime {
    /// The memory.
    pub heap: Heap,
    /// Each thread's allocation state.
    pub caches: Caches,
    /// Dead objects that any thread may drop.
    pub shared_due: DueList,
    /// Held to take one of those.
    pub shared_due_lock: Lock<()>,
    /// The roots that the user has added.
    pub root_ranges: Lock<RootRanges>,
    /// The stacks that are no thread's own. Only a thread with the right to collect takes this lock.
    pub stacks: Lock<Stacks>,
    /// The right to collect.
    pub collector: Queue<Collector>,
    /// Where stopped threads report.
    pub world: World,
    /// What is left to mark.
    pub work: Work,
    /// Which owned cells belong to dying objects.
    pub claims: Claims,
    /// Which pages the program has written.
    pub written: Written,
    /// When to collect.
    pub pacer: Pacer,
    /// The thread that collects concurrently and gives memory back.
    pub background: Background,
    /// What has happened so far.
    pub history: History,
}

/// The runtime.
#[inline]
pub fn get() -> &'static Runtime {
    RUNTIME.get_or_init(create)
}

#[cold]
fn create() -> &'static Runtime {
    settings::read_environment();
    let (mut space, heap_bytes) = reserve();
    let heap = Heap::new(&mut space, heap_bytes);
    let runtime = Runtime {
        caches: Caches::default(),
        shared_due: DueList::default(),
        shared_due_lock: Lock::new(()),
        root_ranges: Lock::new(RootRanges::default()),
        stacks: Lock::new(Stacks::new(&mut space, heap_bytes)),
        collector: Queue::new(Collector::new(&mut space, heap_bytes)),
        world: World::new(&mut space),
        work: Work::new(&mut space, heap_bytes),
        claims: Claims::new(&mut space, heap_bytes),
        written: Written::new(),
        pacer: Pacer::new(),
        background: Background::default(),
        history: History::new(),
        heap,
    };
    process::around_fork(before_fork, after_fork_in_parent, after_fork_in_child);
    space.keep(runtime)
}

/// Reserves address space for the heap and all its tables, so that a collection never has to ask
/// for memory. Returns it with the heap's share.
fn reserve() -> (Reservation, usize) {
    const FIXED_TABLES: usize = 18 << 20;
    let generous = (2 * limits::physical_memory())
        .next_power_of_two()
        .clamp(placement::AMPLE, 4 << 40)
        + placement::STAGGER;
    // Under `ulimit -v`, more than half is left for stacks, libraries and C's allocator.
    let mut heap_bytes = generous.min(limits::address_space() / 8 * 3);
    loop {
        heap_bytes -= heap_bytes % HUGE_PAGE;
        if heap_bytes == 0 {
            text::say(format_args!("cannot reserve address space for a heap"));
            std::process::abort();
        }
        let bytes = heap_bytes + heap_bytes / 12 + heap_bytes / 1024 + FIXED_TABLES;
        match placement::reserve(bytes, heap_bytes) {
            Some(reservation) => return (reservation, heap_bytes),
            None => heap_bytes /= 2,
        }
    }
}

impl Runtime {
    /// How far collected allocations may fill the heap. Some of the reservation is always left for
    /// owned blocks, since Rust aborts when it cannot have one.
    #[inline]
    pub fn limit(&self) -> usize {
        settings::limit()
            .unwrap_or(usize::MAX)
            .min(self.heap.tables.reserved().len() / 8 * 7)
    }

    /// Every lock, in the order in which they may be taken.
    fn locks(&self) -> impl Iterator<Item = &dyn ForkLock> {
        let own: [&dyn ForkLock; 5] = [
            &self.collector,
            &self.root_ranges,
            self.history.lock(),
            &self.shared_due_lock,
            &checks::CHECKER,
        ];
        own.into_iter().chain(self.heap.locks())
    }
}

/// A child has one thread, so nothing may be half done by another when it is made.
extern "C" fn before_fork() {
    get().locks().for_each(ForkLock::hold);
}

extern "C" fn after_fork_in_parent() {
    // SAFETY: `before_fork` took them on this thread.
    get().locks().for_each(|lock| unsafe { lock.let_go() });
}

extern "C" fn after_fork_in_child() {
    let runtime = get();
    // SAFETY: `before_fork` took the locks on this thread, which is now the only one.
    runtime
        .locks()
        .for_each(|lock| unsafe { lock.let_go_in_child() });
    runtime.work.forget_other_threads();
    runtime.caches.keep_only_own();
    runtime.world.forget_other_threads();
    runtime.stacks.lock().forget_parent();
    runtime.written.forget_parent();
    runtime.background.forget();
    runtime.pacer.end_race();
    runtime.collector.join().forget_parent();
}
