//! Running a model in every way that the memory model allows.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::panic::Location;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

use loom::sync::atomic::AtomicU64;
use loom::thread::{self, ThreadId};

/// How many atomics that are still zero may be used for the first time in a race.
const SPARES: usize = 64;
/// How often a thread that could go on is made to give way.
const PREEMPTIONS: usize = 2;

/// A change to the code that a model has to notice.
#[derive(Clone, Copy, Debug)]
pub enum Weakening {
    /// The fences in the file with this name do nothing.
    NoFences(&'static str),
    /// Its atomic operations are all `Relaxed`.
    Relaxed(&'static str),
}

/// What exploring a model has found.
#[derive(Default)]
pub struct Outcome {
    /// How many executions there were.
    pub executions: usize,
    /// The first expectation that one of them did not meet.
    pub violation: Option<&'static str>,
}

/// `loom`'s threads take turns on one real thread.
#[derive(Default)]
struct State {
    outcome: Outcome,
    weakening: Option<Weakening>,
    is_swapped: bool,
    /// What has been written or read before the race, by address.
    before: BTreeMap<usize, u64>,
    race: Option<Race>,
}

#[derive(Default)]
struct Race {
    atomics: BTreeMap<usize, &'static AtomicU64>,
    spares: Vec<&'static AtomicU64>,
    /// The threads that have made a `SeqCst` store since their last `SeqCst` load.
    storing: HashSet<ThreadId>,
}

thread_local! {
    static STATE: RefCell<State> = RefCell::default();
}

/// Runs `model` once for each execution.
pub fn explore(model: fn(), weakening: Option<Weakening>) -> Outcome {
    STATE.set(State {
        weakening,
        ..State::default()
    });
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(PREEMPTIONS), 10_000);
    // `loom` can miss a conflict with the thread that starts first, so each has its turn at that.
    for is_swapped in [false, true] {
        builder.check(move || {
            STATE.with_borrow_mut(|state| {
                state.outcome.executions += 1;
                state.is_swapped = is_swapped;
            });
            // The thread that `loom` starts with has too small a stack for a heap's pools.
            run_together([Box::new(model)]);
            STATE.with_borrow_mut(|state| (state.before, state.race) = Default::default());
        });
    }
    STATE.take().outcome
}

fn run_together<const N: usize>(bodies: [Box<dyn FnOnce() + '_>; N]) {
    let threads = bodies.map(|body| {
        // SAFETY: all the threads are really one, and this one is joined before anything borrowed ends.
        let body = unsafe {
            std::mem::transmute::<Box<dyn FnOnce() + '_>, Box<dyn FnOnce() + Send>>(body)
        };
        thread::Builder::new()
            .stack_size(32 << 10)
            .spawn(body)
            .unwrap()
    });
    threads
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
}

/// Runs the two side by side. Once in each execution.
pub fn race(first: impl FnOnce(), second: impl FnOnce()) {
    let new = |value| &*Box::leak(Box::new(AtomicU64::new(value)));
    let before = STATE.with_borrow_mut(|state| std::mem::take(&mut state.before));
    let race = Race {
        atomics: before
            .into_iter()
            .map(|(address, value)| (address, new(value)))
            .collect(),
        spares: (0..SPARES).map(|_| new(0)).collect(),
        ..Race::default()
    };
    STATE.with_borrow_mut(|state| state.race = Some(race));
    match STATE.with_borrow(|state| state.is_swapped) {
        false => run_together([Box::new(first), Box::new(second)]),
        true => run_together([Box::new(second), Box::new(first)]),
    }
}

/// Notes a violation unless the `claim` is true. A panic would have to unwind through `loom`'s locks.
pub fn expect(is_true: bool, claim: &'static str) {
    if !is_true {
        STATE.with_borrow_mut(|state| _ = state.outcome.violation.get_or_insert(claim));
    }
}

pub fn is_racing() -> bool {
    STATE.with_borrow(|state| state.race.is_some())
}

/// Lets the other thread run.
pub fn give_way() {
    if is_racing() {
        thread::yield_now();
    }
}

/// Notes the value that the atomic at `address` will begin the race with.
pub fn note(address: usize, value: u64) {
    STATE.with_borrow_mut(|state| state.before.insert(address, value));
}

/// What stands for the atomic at `address`, whose memory holds `value`, once the race has begun.
pub fn stand_in(address: usize, value: u64) -> Option<&'static AtomicU64> {
    STATE.with_borrow_mut(|state| {
        let Race {
            atomics, spares, ..
        } = state.race.as_mut()?;
        Some(*atomics.entry(address).or_insert_with(|| {
            assert_eq!(
                value, 0,
                "an atomic that is not zero must be used before the race"
            );
            spares.pop().expect("there are enough spares")
        }))
    })
}

/// The ordering to use where the caller asks for `order`.
///
/// `loom` takes `SeqCst` for `AcqRel`. What it adds is that a load waits for the thread's earlier stores if
/// both are `SeqCst`, so there is a fence between those.
#[track_caller]
pub fn prepare(order: Ordering, loads: bool, stores: bool) -> Ordering {
    let (file, caller) = (Location::caller().file(), thread::current().id());
    let (order, needs_fence) =
        STATE.with_borrow_mut(|state| match (state.weakening, &mut state.race) {
            (Some(Weakening::Relaxed(name)), _) if file.ends_with(name) => (Relaxed, false),
            (_, Some(race)) if order == SeqCst => {
                let needs_fence = loads && race.storing.remove(&caller);
                if stores {
                    race.storing.insert(caller);
                }
                (order, needs_fence)
            }
            _ => (order, false),
        });
    if needs_fence {
        loom::sync::atomic::fence(SeqCst);
    }
    order
}

#[track_caller]
pub fn keeps_fence() -> bool {
    let file = Location::caller().file();
    let weakening = STATE.with_borrow(|state| state.weakening);
    !matches!(weakening, Some(Weakening::NoFences(name)) if file.ends_with(name))
}
