//! What the policy is told, and what it answers.

use std::time::Duration;

/// The settings, and what the program's surroundings add to them.
#[derive(Clone, Copy, Default)]
pub struct Config {
    pub pause_target: Option<Duration>,
    /// Whether young collections are allowed, if the user has said.
    pub generational: Option<bool>,
    /// Whether stress is on. Collections are then audited, and young ones need not pay.
    pub is_stressed: bool,
    /// The size that the heap should stay below.
    pub limit: usize,
    /// The budget for 100 live bytes, if the user has said.
    pub growth: Option<usize>,
    /// How large the heap may grow before a full collection is due, if the user or a client has said.
    pub min_heap: Option<usize>,
    /// Whether the world may be stopped only from inside one of the program's calls, as a client expects.
    pub stops_only_in_calls: bool,
    /// Whether a client has switched collection off.
    pub is_disabled: bool,
}

impl Config {
    /// Unless the user has said, they are allowed if there is a pause target. With none, no writes are tracked.
    pub fn allows_young(&self) -> bool {
        (self.generational).unwrap_or(self.pause_target.is_some())
    }
}

/// How things stand at the moment of a decision. Sizes are in bytes.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    pub config: Config,
    /// The time since some fixed moment.
    pub now: Duration,
    /// All the collected memory that has ever been allocated, and all that the program has charged.
    pub allocated: usize,
    /// How far owned memory has grown since the last full collection.
    pub owned_growth: usize,
    /// The owned memory that has been taken or freed since memory was last given back, up to a busy amount.
    pub owned_traffic: usize,
    /// Whether the program has ever made a collected object.
    pub has_objects: bool,
    /// What the collection that is under way has scanned so far.
    pub scanned: usize,
    /// The part of the heap that takes memory, and the addresses that the heap has grown over.
    pub resident: usize,
    pub extent: usize,
    /// Whether any page may be write-protected.
    pub is_protected: bool,
}

/// Why a collection is being considered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// A thread has allocated.
    Allocation,
    /// A thread has taken owned memory, and may never come to a safepoint.
    OwnedGrowth,
    /// The program has asked for one, or is out of memory.
    Demand,
    /// Stress has counted its allocations.
    Stress,
    /// A thread is ending, and its objects may all be young.
    YoungThreadEnd,
    /// A thread is ending, and a young collection has not been enough.
    ThreadEnd,
    /// The background thread has been woken for one.
    Order,
}

/// How a collection marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Only the young cells, in one pause.
    Young,
    /// All in one pause.
    Stopped,
    /// While the program runs.
    Concurrent,
}

/// The marks that a collection begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leftovers {
    /// None.
    None,
    /// Those of the old cells.
    Old,
    /// Those of an abandoned collection. Threads may still be marking what they allocate.
    Stale,
}

/// A collection to carry out.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub mode: Mode,
    pub leftovers: Leftovers,
    /// Whether there is enough marking for several threads.
    pub is_shared: bool,
    /// Whether what survives becomes old.
    pub promotes: bool,
    pub is_audited: bool,
    /// How long a young collection may mark before it is given up.
    pub patience: Option<Duration>,
}

/// What a collection found, in bytes.
#[derive(Clone, Copy, Default)]
pub struct Survey {
    /// Reachable and scanned, collected or owned.
    pub scanned: usize,
    /// The owned part of that.
    pub owned_scanned: usize,
    /// Reachable, collected and not scanned.
    pub atomic: usize,
    /// Reachable, owned and not scanned.
    pub owned_atomic: usize,
    /// Read only for the sake of destructors.
    pub dying: usize,
    /// Found dead by the last collection, but reachable because its destructors had yet to run.
    pub due: usize,
    /// The roots, and what a client's tables add to the work.
    pub roots: usize,
    /// [`Facts::allocated`] and [`Facts::owned_growth`] at the stop from which new objects were born marked.
    pub allocated: usize,
    pub owned_growth: usize,
    pub sampled: Sampled,
    /// How long the work would have stopped the world.
    pub time: Duration,
    /// What a full collection has really spent on all but destructors, in a pause or not. Young collections save this.
    pub marking: Duration,
    /// The collecting thread's time on garbage with destructors, which costs the same in any mode and gains little from helpers.
    pub finalizing: Duration,
}

/// What samples show of the objects that were made during a concurrent mark.
#[derive(Clone, Copy, Default)]
pub struct Sampled {
    /// The bytes that they stand for, and the part of that which the marker has not reached.
    pub bytes: usize,
    pub dead: usize,
}

impl Survey {
    /// All that is reachable.
    pub fn live(&self) -> usize {
        self.scanned + self.atomic + self.owned_atomic
    }

    /// The collected part of that.
    pub fn collected(&self) -> usize {
        self.scanned - self.owned_scanned + self.atomic
    }
}

/// What a young collection took.
#[derive(Clone, Copy, Default)]
pub struct YoungCost {
    pub pause: Duration,
    /// The part of it that went on stopping threads and on roots.
    pub overhead: Duration,
    /// And the part that went on listing the written pages. A smaller nursery would shorten neither.
    pub walk: Duration,
    /// The bytes of the pages with old cells that it has scanned again.
    pub rescanned: usize,
    /// The old pages that had been written.
    pub faults: usize,
    /// The bytes that are now old, and the free ones among them that cannot be used.
    pub promoted: usize,
}

/// Why a collection was abandoned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setback {
    /// Writes cannot be tracked, so it cannot be concurrent.
    Untracked,
    /// A young one would take too long, or the written pages are no longer known.
    NotYoung,
    /// Stopping the threads would take long, and one of the program's is waiting for it.
    Slow { has_background: bool },
    /// A client has refused it.
    Refused,
    /// The threads cannot be stopped, or a stack cannot be found.
    Impossible,
}

/// What the background thread is to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chore {
    /// Collect, for [`Reason::Order`].
    Collect,
    /// Lift the write protection.
    Unprotect,
    /// Give back free memory: all of it if the program is quiet, and else what the budget does not call for.
    GiveBack { is_quiet: bool },
    /// Nothing, for so long or until it is woken.
    Sleep(Option<Duration>),
}
