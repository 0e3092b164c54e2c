//! The collector. `cycle/` has the list of a collection's phases, and the driver that runs one when the policy
//! says so. Each folder is a mechanism. The list is in layers: each module imports only from those below it.

mod cycle;

mod pacer;
mod pause;

mod audit;
mod delegation;
mod samples;

mod mark;

mod finalize;
mod roots;
mod track;

mod crew;

pub use crew::MAX_HELPERS;
pub use pacer::Pacer;
pub use pause::Failure;
pub use roots::{Origin, RootRanges, Roots, pieces};

use std::time::Duration;

use crate::client;
use crate::heap::Heap;
use crate::history::History;
use crate::local::Caches;
use crate::locks::{FairMutex, ForkLock, Lock};
use crate::platform::memory::Reservation;
use crate::platform::own_threads;
use crate::platform::stop::{Haste, World};
use crate::policy::Reason;
use crate::stall::{Cause, Stall};
use crew::Crew;
use delegation::Delegation;
use mark::MarkPool;
use pause::Pauses;
use roots::{Sources, Stacks, Summaries};
use samples::Samples;
use track::{OpenPages, RememberedSet};

/// The mechanisms, put together.
pub struct Collector {
    heap: &'static Heap,
    history: &'static History,
    /// The right to collect. A thread that holds this "has the turn".
    turn: FairMutex<Driver>,
    world: &'static World,
    helpers: &'static Crew,
    roots: Sources,
    pool: &'static MarkPool,
    /// The write tracking. A thread tells it where it is about to allocate.
    pub remembered: &'static RememberedSet,
    open_pages: OpenPages,
    background: Crew,
    delegation: Delegation,
    /// When to collect.
    pub pacer: Pacer,
    pub samples: Samples,
}

/// What belongs to whichever thread is collecting.
#[derive(Default)]
struct Driver {
    pauses: Pauses,
    /// The collected bytes that are old.
    old_bytes: usize,
}

impl Collector {
    /// Takes its tables from `space`.
    pub fn new(
        space: &mut Reservation,
        heap: &'static Heap,
        caches: &'static Caches,
        added: &'static Lock<RootRanges>,
        history: &'static History,
    ) -> Self {
        let reserved = heap.tables.reserved();
        // Where the heap is short of address space, so are stacks.
        let most_threads = (reserved.len() / (32 << 10)).min(1 << 20);
        let world = World::new(space, most_threads);
        let helpers = space.keep(Crew::default());
        let stacks = Lock::new(Stacks::new(space, reserved));
        let summaries = Lock::new(Summaries::new(space, heap, most_threads));
        let pool = MarkPool::new(space, heap, helpers);
        let remembered = RememberedSet::new(space, heap.tables, helpers);
        let (pool, remembered) = (space.keep(pool), space.keep(remembered));
        Self {
            heap,
            history,
            turn: FairMutex::new(Driver::default()),
            world: space.keep(world),
            helpers,
            roots: Sources {
                added,
                caches,
                stacks,
                summaries,
            },
            pool,
            remembered,
            open_pages: OpenPages::new(space, heap, remembered),
            background: Crew::default(),
            delegation: Delegation::default(),
            pacer: Pacer::new(heap, pool, remembered),
            samples: Samples::new(),
        }
    }

    /// Does a whole collection on the calling thread, after any that is under way.
    pub fn collect(&'static self) {
        if !client::has_disabled_collection() {
            self.see_client_cycle_through();
            self.collect_for(Reason::Demand);
        }
    }

    /// As [`Self::collect`], for a thread that is out of memory: it waits for as long as another is stuck
    /// in the kernel.
    pub fn collect_in_need(&'static self) {
        self.collect();
        while self.world.waits_for_kernel() {
            self.collect();
        }
    }

    /// Does the collection that `reason` calls for on the calling thread, and returns whether there was one.
    pub fn collect_for(&'static self, reason: Reason) -> bool {
        let mut is_done = false;
        self.take_turn(Haste::Patient, |driver| is_done = self.run(driver, reason));
        is_done
    }

    /// Waits for a collection that is under way.
    pub fn wait_for_cycle(&self) {
        while self.pacer.is_racing() {
            self.assist();
        }
    }

    /// Call this before waiting for the right to collect. A client's collection may be waiting for this very thread
    /// to do one of its stops, and would be slow to notice that it never will.
    pub fn see_client_cycle_through(&self) {
        if client::get().is_some() {
            self.wait_for_cycle();
        }
    }

    /// Starts a collection if one is due, or assists one. Returns whether there is more to do.
    pub fn advance(&'static self) -> bool {
        let has_work = || self.pacer.is_racing() && !client::has_disabled_collection();
        self.keep_pace(0);
        has_work().then(|| self.assist());
        has_work()
    }

    /// Runs `body` if no collection is under way.
    pub fn unless_collecting<R>(&self, body: impl FnOnce() -> R) -> Option<R> {
        Some(self.with_turn(self.turn.try_join()?, |_| body()))
    }

    /// Runs `body` while no collection is under way.
    pub fn between_collections<R>(&self, body: impl FnOnce() -> R) -> R {
        let waiting = Stall::begin(Cause::Waiting);
        let turn = self.turn.join();
        drop(waiting);
        self.with_turn(turn, |_| body())
    }

    /// Calls `look` between two collections, with the heap swept and the world stopped. So it must not
    /// allocate, nor wait for anything but a [`Lock`].
    pub fn inspect<R>(&self, mut look: impl FnMut(&Roots<'_>) -> R) -> Result<R, Failure> {
        let mut outcome = None;
        self.take_turn(Haste::Patient, |driver| {
            self.heap.finish_sweep();
            let (pauses, gap) = (&mut driver.pauses, Duration::ZERO);
            let body = |_: &mut (), roots: &Roots<'_>, _| look(roots);
            outcome = Some(pauses.run(self.world, &self.roots, gap, &mut (), |_, _| (), body));
        });
        outcome.expect("the body has run")
    }

    /// Begins a collection for stress, and waits for it only if it stops the world.
    pub fn collect_for_stress(&'static self) {
        // A young one that is given up is followed by a full one.
        if !self.answer(Reason::Stress, Haste::Patient) {
            self.answer(Reason::Demand, Haste::Patient);
        }
    }

    /// Its locks, to hold across `fork`: the one to take first of all, and those to take last.
    pub fn locks(&self) -> [&dyn ForkLock; 3] {
        [&self.turn, self.pacer.lock(), self.remembered.lock()]
    }

    /// For a forked child, which has no other thread, and whose descriptors describe its parent.
    pub fn forget_parent(&self) {
        self.pool.forget_other_threads();
        self.helpers.forget();
        own_threads::forget();
        self.world.forget_other_threads();
        self.roots.stacks.lock().forget_parent();
        self.remembered.forget_parent();
        self.background.forget();
        self.pacer.consult(|policy, _| policy.forget_parent());
    }
}
