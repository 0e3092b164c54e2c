//! The workloads that make a checksum: it must be that of a plain model, or of the other languages,
//! and a heap that hands a live object out again must not pass.

use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::iter;
use std::panic::catch_unwind;

use allocator_api2::alloc::Global;
use besom_bench_workers::heap::{Handles, Heap};
use besom_bench_workers::pointers::Pointers;
use besom_bench_workers::protocol::{self, Job, Steady};
use besom_bench_workers::random::{Checksum, Random};
use besom_bench_workers::workloads::{
    BinaryTrees, Cache, Interpreter, PersistentTree, Server, ShortLived, Splay, Step, Steps,
    StoringServer, TreeTable, Workload,
};

/// Frees nothing. If it is faulty, now and then it answers with the last object of the same type.
#[derive(Clone, Copy)]
struct Leaky {
    faulty: bool,
}

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static LAST: RefCell<HashMap<TypeId, &'static dyn Any>> = RefCell::default();
}

impl Heap for Leaky {}

impl Pointers for Leaky {
    type Pointer<T: 'static> = &'static T;

    fn allocate<T: 'static>(self, value: T) -> &'static T {
        let new: &T = Box::leak(Box::new(value));
        if !self.faulty {
            return new;
        }
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LAST.with_borrow_mut(|last| last.insert(TypeId::of::<T>(), new))
            .filter(|_| ALLOCATIONS.get().is_multiple_of(101))
            .and_then(<dyn Any>::downcast_ref)
            .unwrap_or(new)
    }
}

impl Handles for Leaky {
    type Handle<T: ?Sized + 'static> = &'static T;
    type Tables = Global;

    fn handle<T: 'static>(self, value: T) -> &'static T {
        self.allocate(value)
    }

    fn text(self, text: &str) -> &'static str {
        String::from(text).leak()
    }

    fn slice<T: 'static>(self, len: usize, element: impl FnMut() -> T) -> &'static [T] {
        Vec::from_iter(iter::repeat_with(element).take(len)).leak()
    }

    fn tables(self) -> Global {
        Global
    }
}

fn run<W: Workload + Steps<Leaky>>(job: &Job, faulty: bool) -> u64 {
    let (heap, mut workload) = (Leaky { faulty }, W::new(job, 0));
    let roots = heap.roots(workload.roots());
    while workload.step(heap, roots) != Step::Done {}
    workload.check(roots);
    workload.checksum().unwrap()
}

/// The checksum on a sound heap. A faulty one must fail a check, or give another.
fn checksum<W: Workload + Steps<Leaky>>(job: Job) -> u64 {
    let sound = run::<W>(&job, false);
    assert_ne!(catch_unwind(|| run::<W>(&job, true)).ok(), Some(sound));
    sound
}

fn small(steady: Steady) -> Job {
    steady.job(64 << 10, 1)
}

fn digest(numbers: impl Iterator<Item = usize>) -> u64 {
    let mut checksum = Checksum::default();
    numbers.for_each(|number| checksum.add(number));
    checksum.0
}

#[test]
fn the_server_answers_with_the_id_and_the_version() {
    let model = |job: Job, store_every: usize| {
        let (mut random, mut versions) = (Random::new(0), vec![0; job.size]);
        for _link in 0..2 * job.size {
            random.below(job.size);
        }
        digest((0..job.rounds).map(|request| {
            let id = random.below(job.size);
            let answer = 63 * (id + versions[id]);
            versions[id] += usize::from(request.is_multiple_of(store_every));
            answer
        }))
    };
    let job = small(Steady::SERVER);
    assert_eq!(checksum::<Server>(job), model(job, 256));
    assert_eq!(checksum::<StoringServer>(job), model(job, 1));
}

#[test]
fn the_splay_tree_is_a_set() {
    let job = small(Steady::SPLAY);
    let (mut random, mut set) = (Random::new(0), BTreeSet::new());
    while set.len() < job.size {
        set.insert(random.below(2 * job.size));
    }
    let keys = (0..job.rounds).map(|_| random.below(2 * job.size));
    let removed = keys.filter(|&key| !set.insert(key) && set.remove(&key));
    assert_eq!(checksum::<Splay>(job), digest(removed.map(|key| 17 * key)));
}

#[test]
fn the_cache_evicts_the_least_recently_used() {
    let job = small(Steady::CACHE);
    let (mut random, mut by_age, mut hits) = (Random::new(0), Vec::new(), Vec::new());
    for step in 0..job.size + job.rounds {
        let mut draw = || random.below(3 * job.size);
        let key = if step < job.size {
            step
        } else {
            draw().min(draw())
        };
        let vertices = 8 - key % 6;
        if let Some(index) = by_age.iter().position(|&other| other == key) {
            hits.push(vertices * by_age.remove(index));
        } else {
            by_age.drain(..usize::from(by_age.len() == job.size));
            for _chord in 0..vertices {
                random.below(vertices);
            }
        }
        by_age.push(key);
    }
    assert!((job.rounds / 3..job.rounds * 2 / 3).contains(&hits.len()));
    assert_eq!(checksum::<Cache>(job), digest(hits.into_iter()));
}

#[test]
fn the_persistent_tree_is_an_array() {
    let job = small(Steady::PERSISTENT_TREE);
    let (mut random, mut values) = (Random::new(0), vec![1; job.size]);
    let seen = (0..job.rounds).map(|_| {
        let value = &mut values[random.below(job.size)];
        *value += 1;
        *value - 1
    });
    assert_eq!(checksum::<PersistentTree>(job), digest(seen));
}

#[test]
fn the_interpreter_repeats_itself() {
    let job = small(Steady::INTERPRETER);
    assert_eq!(
        checksum::<Interpreter>(job),
        run::<Interpreter>(&job, false)
    );
}

/// These are what the workers in `go/` and `jvm/` print for the same jobs.
#[test]
fn the_other_languages_do_the_same_work() {
    let trees = Job::new(protocol::Workload::BinaryTrees, 10, 0);
    let job = |steady: Steady| steady.job(1 << 20, 1);
    let found = [
        run::<BinaryTrees>(&trees, false),
        run::<TreeTable>(&job(Steady::TREE_TABLE), false),
        run::<Server>(&job(Steady::SERVER), false),
        run::<Splay>(&job(Steady::SPLAY), false),
    ];
    let printed = [
        12342533111985825023,
        12746472965111363990,
        17970685057797320871,
        8098468037713133765,
    ];
    assert_eq!(found, printed);
}

#[test]
fn short_lived_trees_have_five_depths() {
    let job = small(Steady::SHORT_LIVED);
    let sums = (1..=job.rounds).map(|round| [31, 63, 127, 255, 511][round % 5] * round);
    assert_eq!(checksum::<ShortLived>(job), digest(sums));
}
