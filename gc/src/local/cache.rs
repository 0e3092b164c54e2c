//! What each thread keeps to itself, so that it can allocate without a lock.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{
    AtomicBool, AtomicIsize, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize,
};

use super::backlog::Backlog;
use super::dropper::Dropper;
use super::magazine::Magazine;
use super::mishap::Mishap;
use super::queue::FinalizationQueue;
use super::run::Run;
use crate::counts::Maker;
use crate::heap::{CLASSES, Class, Heap, Kind, Tables, bits};
use crate::locks::Lock;
use crate::platform::memory::{PAGE, at};
use crate::platform::reservation;
use crate::platform::thread::lasting_local;

/// Stands in until a thread first allocates. It has nothing to give, so the fast paths need not ask
/// whether the thread has a cache.
// SAFETY: a cache is all integers and raw pointers.
static EMPTY: Cache = unsafe { std::mem::zeroed() };

/// How far apart caches are mapped.
const STRIDE: usize = size_of::<Cache>().next_multiple_of(PAGE);

/// How many caches no thread has, give or take those that are changing hands.
static VACANT: AtomicIsize = AtomicIsize::new(0);

lasting_local! {
    static CURRENT: Cell<&'static Cache> = const { Cell::new(&EMPTY) };
}

/// A thread's allocation state. It lives outside the heap, where its addresses are not taken
/// for roots, and passes to a new thread when its own has ended.
#[repr(C)]
pub struct Cache {
    runs: [[Run; CLASSES]; Kind::COLLECTED.len()],
    /// Set to make the thread stop by at the next safepoint.
    pub attention: AtomicBool,
    /// Whether a safepoint that could run no destructor has left some for the next `Rc` that is made.
    pub has_put_off: Cell<bool>,
    /// Whether the thread is running destructors, whose frees go to the quarantine.
    pub is_dropping: Cell<bool>,
    in_use: AtomicBool,
    /// For each kind, a bit for each class whose run has ever had cells. Most threads use few, and each
    /// stop goes through those of every thread.
    used_runs: [AtomicU32; Kind::COLLECTED.len()],
    /// Counts the threads that have had this cache.
    generation: AtomicUsize,
    /// See [`Self::maker`].
    maker: AtomicU64,
    next: AtomicPtr<Cache>,
    /// Dead objects that this thread is to drop.
    pub due: FinalizationQueue,
    /// And those that the dropper takes if this thread leaves them waiting. See [`Caches::pop_for`].
    pub due_anywhere: FinalizationQueue,
    /// How many times the dropper has found some of those, since this thread last ran destructors.
    pub looks: AtomicU8,
    /// About how much memory has died into `due` since this thread last ran destructors.
    pub waiting_bytes: AtomicUsize,
    /// Whether the thread is running destructors or callbacks, or holds them off.
    pub is_deferring: AtomicBool,
    /// Bytes of collected memory that the cache has taken.
    pub allocated: AtomicU64,
    /// How many of those the pacer has not been told of.
    pub debt: Cell<usize>,
    /// Owned bytes taken since the last safepoint was asked for.
    pub owned_debt: Cell<usize>,
    /// Allocations since the last collection for stress.
    pub stress_count: Cell<u64>,
    /// Objects that this thread is to drop, and has not. It may count some that another has dropped.
    pub undropped: Cell<usize>,
    /// The count of [`Caches::promotions`] when its thread began.
    promotions_at_start: Cell<u64>,
    /// Where its thread's frees find their marks.
    pub tables: Cell<Option<&'static Tables>>,
    /// Objects with destructors made since the last safepoint.
    pub new_droppables: Cell<usize>,
    /// How many caches were made before it.
    number: Cell<usize>,
    /// See [`Self::magazine_to_stock`].
    magazine_credit: Cell<usize>,
    magazines: [[Magazine; CLASSES]; Kind::OWNED.len()],
}

// SAFETY: only the thread that has the cache uses its `Cell`s, and nobody writes to `EMPTY`'s.
unsafe impl Sync for Cache {}

/// Names a thread in the header of an object that it must drop: its cache and that cache's
/// generation, packed so as not to look like a pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner(pub usize);

impl Owner {
    /// Any thread may drop the object.
    pub const ANY: Self = Self(0);
    const GENERATION_BITS: u32 = 28;

    /// The thread's cache, unless the thread has ended.
    pub fn cache(self) -> Option<&'static Cache> {
        // SAFETY: owners other than `ANY`, which gives null, are made from caches, which stay mapped.
        let cache = unsafe { at::<Cache>((self.0 >> Self::GENERATION_BITS) * PAGE).as_ref() }?;
        (cache.owner() == self).then_some(cache)
    }
}

impl Cache {
    /// The calling thread's cache, or the empty one.
    #[inline(always)]
    pub fn current() -> &'static Self {
        CURRENT.get()
    }

    /// The address of the calling thread's variable that [`Self::current`] reads.
    pub fn place_of_current() -> usize {
        CURRENT.with(|current| current.as_ptr().expose_provenance())
    }

    /// The calling thread's cache, if it has one.
    #[inline]
    pub fn attached() -> Option<&'static Self> {
        Some(Self::current()).filter(|&cache| !std::ptr::eq(cache, &EMPTY))
    }

    /// The run for cells of a collected kind.
    #[inline(always)]
    pub fn run(&self, kind: Kind, class: Class) -> &Run {
        &self.runs[kind as usize][class.index()]
    }

    /// The same, for refilling. The cache must be the caller's.
    pub fn run_to_fill(&self, kind: Kind, class: Class) -> &Run {
        const { assert!(CLASSES <= u32::BITS as usize) };
        let used = &self.used_runs[kind as usize];
        used.store(used.load(Relaxed) | 1 << class.index(), Release);
        self.run(kind, class)
    }

    /// The runs that may have cells.
    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        (self.runs.iter().zip(&self.used_runs)).flat_map(|(runs, used)| {
            bits::ones(used.load(Acquire).into()).map(|class| &runs[class])
        })
    }

    /// The magazine for cells of an owned kind.
    #[inline(always)]
    pub fn magazine(&self, kind: Kind, class: Class) -> &Magazine {
        &self.magazines[kind.owned_index()][class.index()]
    }

    /// The same, for a slow path of the cache's own thread, unless the magazine is to stay empty for now.
    ///
    /// Nobody can take cells back from a thread that has gone idle. So in a program with many threads, each
    /// earns the memory of its magazines by the trips to the pools that it makes without them.
    pub fn magazine_to_stock(&self, kind: Kind, class: Class) -> Option<&Magazine> {
        const FEW_THREADS: usize = 32;
        const BYTES_PER_TRIP: usize = 8;
        let magazine = self.magazine(kind, class);
        if self.number() < FEW_THREADS || magazine.is_open() {
            return Some(magazine);
        }
        let credit = self.magazine_credit.get() + BYTES_PER_TRIP;
        let left = credit.checked_sub(Magazine::footprint(class));
        self.magazine_credit.set(left.unwrap_or(credit));
        left.map(|_| magazine)
    }

    /// Its place in the order in which caches were made.
    #[inline]
    pub fn number(&self) -> usize {
        self.number.get()
    }

    fn magazines(&self) -> impl Iterator<Item = &Magazine> {
        self.magazines.as_flattened().iter()
    }

    /// Sends all the thread's frees down the slow path. Any thread may call it.
    pub fn close_magazines(&self) {
        self.magazines().for_each(Magazine::close);
    }

    /// Returns the cells of all the magazines to their slabs. The cache must be the caller's.
    pub fn empty_magazines(&self, heap: &Heap) {
        for kind in Kind::OWNED {
            Class::all().for_each(|class| self.magazine(kind, class).empty(heap, kind, class));
        }
    }

    /// The free cells in all the magazines. The cache's thread must be the caller, or stopped.
    pub fn owned_stock(&self) -> impl Iterator<Item = usize> {
        self.magazines().flat_map(Magazine::cells)
    }

    /// The name of the thread that has it.
    #[inline]
    pub fn owner(&self) -> Owner {
        let generation = self.generation.load(Relaxed) % (1 << Owner::GENERATION_BITS);
        Owner(
            (std::ptr::from_ref(self).expose_provenance() / PAGE) << Owner::GENERATION_BITS
                | generation,
        )
    }

    /// Its thread's name in the headers of counted values. It has none until it has made one.
    #[inline(always)]
    pub fn maker(&self) -> Maker {
        Maker(self.maker.load(Relaxed))
    }

    /// Gives the calling thread, whose cache this is, such a name.
    pub fn become_maker(&self) {
        self.maker.store(Maker::fresh().0, Relaxed);
    }

    /// Its two queues.
    pub fn queues(&self) -> [&FinalizationQueue; 2] {
        [&self.due, &self.due_anywhere]
    }

    /// Whether any of the thread's objects is due.
    #[inline]
    pub fn has_due(&self) -> bool {
        self.queues().iter().any(|queue| !queue.is_empty())
    }

    /// Sends the thread's next collected allocation through a safepoint. The fast path has no flag
    /// to test: it just finds its run empty. If the thread sees that before the flag, it comes one run later.
    pub fn call_to_safepoint(&self) {
        self.attention.store(true, SeqCst);
        self.runs().for_each(Run::starve);
    }

    /// Gives the cache up. What only its thread could drop is now never dropped.
    fn vacate(&self) {
        self.generation.fetch_add(1, Relaxed);
        self.maker.store(Maker::NONE.0, Relaxed);
        self.undropped.set(0);
        self.is_dropping.set(false);
        self.is_deferring.store(false, Relaxed);
        self.in_use.store(false, Release);
        VACANT.fetch_add(1, Relaxed);
    }

    /// Parts the calling thread from this, its cache.
    pub fn detach(&self) {
        CURRENT.set(&EMPTY);
        self.vacate();
    }
}

/// Every cache that has been made, and the dead objects that are no one thread's to drop.
#[derive(Default)]
pub struct Caches {
    first: AtomicPtr<Cache>,
    count: AtomicUsize,
    /// The address of memory for more, plus how many it has room for.
    room: AtomicUsize,
    /// Those that any thread may drop.
    pub shared_due: FinalizationQueue,
    /// Those that only the dropper may.
    pub dropper_due: FinalizationQueue,
    /// Held to take an object from a queue that is not the caller's own.
    pub due_lock: Lock<()>,
    pub dropper: Dropper,
    pub backlog: Backlog,
    /// Counts the collections that may have made objects old.
    pub promotions: AtomicU64,
    pub abandoned: Mishap,
    pub destructor_panics: Mishap,
}

impl Caches {
    /// All of them, in use or not.
    pub fn iter(&self) -> impl Iterator<Item = &'static Cache> + use<> {
        // SAFETY: the list holds only caches, which stay mapped.
        let follow = |link: &AtomicPtr<Cache>| unsafe { link.load(Acquire).as_ref() };
        std::iter::successors(follow(&self.first), move |cache| follow(&cache.next))
    }

    /// The runs of them all.
    pub fn runs(&self) -> impl Iterator<Item = &'static Run> + use<> {
        self.iter().flat_map(Cache::runs)
    }

    /// The cells that those have yet to hand out.
    pub fn unused_cells(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        self.runs().flat_map(Run::remainder)
    }

    /// Whether any object that the thread of `cache` has made may be old.
    pub fn may_have_old_objects(&self, cache: &Cache) -> bool {
        cache.promotions_at_start.get() != self.promotions.load(SeqCst)
    }

    /// Gives the calling thread a cache. `None` if memory is out.
    pub fn adopt(&self) -> Option<&'static Cache> {
        let is_taken =
            |cache: &&Cache| !cache.in_use.load(Relaxed) && !cache.in_use.swap(true, Acquire);
        let vacant = (VACANT.load(Relaxed) > 0)
            .then(|| self.iter().find(is_taken))
            .flatten();
        let cache = vacant
            .inspect(|_| _ = VACANT.fetch_sub(1, Relaxed))
            .or_else(|| self.create())?;
        // So that the thread's first object of each kind takes the slow path.
        cache.runs().for_each(Run::starve);
        cache.promotions_at_start.set(self.promotions.load(SeqCst));
        CURRENT.set(cache);
        Some(cache)
    }

    /// Caches are mapped ever more at a time, since each stop looks at each mapping.
    fn find_room(&self) -> Option<usize> {
        const MOST_AT_ONCE: usize = 256;
        let take_one = |room: usize| (!room.is_multiple_of(PAGE)).then_some(room + STRIDE - 1);
        if let Ok(room) = self.room.try_update(SeqCst, SeqCst, take_one) {
            return Some(room / PAGE * PAGE);
        }
        let wanted = (self.count.load(Relaxed) / 4).clamp(1, MOST_AT_ONCE);
        let start = reservation::map_for_good(wanted * STRIDE)?;
        self.room.store(start + STRIDE + wanted - 1, SeqCst);
        Some(start)
    }

    fn create(&self) -> Option<&'static Cache> {
        let place = at::<Cache>(self.find_room()?);
        // SAFETY: the mapping is zero, which is an empty cache, and is never unmapped.
        let cache = unsafe { &*place };
        cache.number.set(self.count.fetch_add(1, Relaxed));
        cache.in_use.store(true, Relaxed);
        self.first.update(SeqCst, SeqCst, |first| {
            cache.next.store(first, Relaxed);
            place
        });
        Some(cache)
    }

    /// Bytes of collected memory that have been handed out.
    pub fn allocated_bytes(&self) -> u64 {
        let handed_out = |cache: &Cache| {
            let taken = cache.allocated.load(Relaxed);
            let unused = cache.runs().flat_map(Run::remainder);
            taken.saturating_sub(unused.map(|cells| cells.len() as u64).sum())
        };
        self.iter().map(handed_out).sum()
    }

    /// Frees the caches of the threads that a forked child does not have. They may have been in the
    /// middle of an allocation, so what they held is forgotten. So is the dropper, for good: the
    /// parent is going to drop the same values, and they may be half changed.
    pub fn keep_only_own(&self) {
        self.dropper.close();
        self.dropper_due.forget();
        let others = self
            .iter()
            .filter(|&cache| cache.in_use.load(Relaxed) && !std::ptr::eq(cache, Cache::current()));
        for cache in others {
            cache.runs().for_each(Run::forget);
            cache.magazines().for_each(Magazine::forget);
            cache.queues().iter().for_each(|queue| queue.forget());
            cache.vacate();
        }
    }
}
