//! Tests that act as the program at chosen points of a concurrent collection.
//!
//! Each keeps its victims' only pointers where marking does not look, so they are unmarked when the
//! test moves them: just as if the marker had not yet reached the object that held them.

#[path = "counted/directed_tests.rs"]
mod counted;

use std::cell::Cell;
use std::hint::black_box;
use std::io::{Read, Write};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::platform::arch::{self, scrub};
use crate::platform::memory::at;
use crate::platform::text;
use crate::policy::Reason;
use crate::{Gc, gc_alloc, is_ptr, runtime};

const VICTIMS: usize = 500;

thread_local! {
    /// On a steered collection's thread: where it announces a point, and where it is told to go on.
    static REINS: Cell<Option<(SyncSender<Probe>, Receiver<()>)>> = const { Cell::new(None) };
}

/// The points in a concurrent collection at which a test can step in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Probe {
    /// Nothing has been marked.
    Begun,
    /// All that the first stop's roots lead to has been marked.
    Marked,
    /// The claims have been made.
    Claimed,
    /// The last stop is over, and weak references have yet to be cleared.
    Terminated,
}

/// Lets a test act as the program at this point.
pub(super) fn reached(point: Probe) {
    // A thread that is ending may collect too.
    let Ok(reins) = REINS.try_with(Cell::take) else {
        return;
    };
    REINS.set(
        reins.filter(|(announce, go_on)| announce.send(point).is_ok() && go_on.recv().is_ok()),
    );
}

/// A concurrent collection that waits at each point.
struct Steered {
    points: Receiver<Probe>,
    go_on: SyncSender<()>,
    driver: JoinHandle<()>,
    alone: MutexGuard<'static, ()>,
}

impl Steered {
    /// Starts one, and holds it before its first stop. `None` if this system cannot track writes.
    fn start() -> Option<Self> {
        static ALONE: Mutex<()> = Mutex::new(());
        let alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);
        // Too short for the orphans to be found inside a stop.
        crate::set_pause_target(Some(Duration::from_nanos(1)));
        let ((announce, points), (go_on, told)) = (sync_channel(0), sync_channel(0));
        let driver = thread::spawn(move || {
            REINS.set(Some((announce, told)));
            runtime::get().collector.collect_for(Reason::Demand);
            REINS.take();
        });
        if points.recv().is_err() {
            let why = (crate::stats().fallback).expect("only a fallback has no points");
            let is_needed = std::env::var_os("GC_TEST_NEEDS_TRACKING").is_some();
            assert!(!is_needed, "{why}");
            // Past the test runner, which would hide it.
            let test = thread::current();
            text::say(format_args!("skipped {}: {why}", test.name().unwrap()));
            return None;
        }
        Some(Self {
            points,
            go_on,
            driver,
            alone,
        })
    }

    fn run_to(&self, point: Probe) {
        scrub();
        while self.go_on.send(()).is_ok()
            && self.points.recv().expect("the point is reached") != point
        {}
    }

    /// Lets it end. No other collection begins while the result is held.
    fn finish(self) -> MutexGuard<'static, ()> {
        scrub();
        drop((self.go_on, self.points));
        self.driver.join().unwrap();
        self.alone
    }
}

/// Addresses, in memory that is not scanned.
struct Unscanned(Vec<[u8; 8]>);

impl Unscanned {
    fn of(addresses: impl Iterator<Item = usize>) -> Self {
        Self(addresses.map(usize::to_ne_bytes).collect())
    }

    #[inline(never)]
    fn victims() -> Self {
        Self::of((0..VICTIMS).map(|_| gc_alloc(48).addr()))
    }

    fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().copied().map(usize::from_ne_bytes)
    }

    fn survivors(&self) -> usize {
        self.iter().filter_map(is_ptr).count()
    }
}

/// Has `hide` take the victims at `point`, keeps what it returns, and counts the survivors.
fn survivors<S, R>(
    point: Probe,
    prepare: impl FnOnce() -> S,
    hide: impl FnOnce(&mut S, &Unscanned) -> R,
) -> Option<usize> {
    let collection = Steered::start()?;
    let (victims, mut prepared) = (Unscanned::victims(), prepare());
    black_box(&mut prepared);
    collection.run_to(point);
    let kept = hide(&mut prepared, &victims);
    let _alone = collection.finish();
    let survivors = victims.survivors();
    black_box((prepared, kept));
    Some(survivors)
}

fn assert_all(survivors: Option<usize>) {
    assert_eq!(survivors.unwrap_or(VICTIMS), VICTIMS);
}

type Slots = Gc<[Cell<usize>; VICTIMS]>;

fn slots() -> Slots {
    Gc::new([const { Cell::new(0) }; VICTIMS])
}

fn fill(slots: Slots, victims: &Unscanned) -> Slots {
    slots
        .iter()
        .zip(victims.iter())
        .for_each(|(slot, victim)| slot.set(victim));
    slots
}

#[test]
fn victims_that_are_not_moved_die() {
    let survivors = survivors(Probe::Marked, || (), |_, _| ());
    assert!(survivors.unwrap_or(0) < VICTIMS / 10, "{survivors:?}");
}

#[test]
fn moved_into_a_scanned_object() {
    assert_all(survivors(Probe::Marked, slots, |slots, victims| {
        fill(*slots, victims)
    }));
}

#[test]
fn moved_into_a_new_object() {
    assert_all(survivors(
        Probe::Marked,
        || (),
        |_, victims| fill(slots(), victims),
    ));
}

#[test]
fn moved_into_a_new_object_that_is_born_marked() {
    assert_all(survivors(
        Probe::Claimed,
        || (),
        |_, victims| fill(slots(), victims),
    ));
}

#[test]
fn objects_made_after_the_last_stop_survive() {
    let Some(collection) = Steered::start() else {
        return;
    };
    // This leaves a part of a run over.
    black_box(gc_alloc(48));
    collection.run_to(Probe::Terminated);
    let late = Unscanned::of(
        (0..VICTIMS).map(|index| gc_alloc(if index == 7 { 20_000 } else { 48 }).addr()),
    );
    let _alone = collection.finish();
    assert_eq!(late.survivors(), VICTIMS);
}

#[test]
fn moved_through_a_vec_that_reallocates() {
    let vector = || Gc::new(std::cell::RefCell::new(vec![0usize]));
    assert_all(survivors(Probe::Marked, vector, |vector, victims| {
        for victim in victims.iter() {
            vector.borrow_mut().extend([victim; 9]);
        }
    }));
}

/// A block that moves is new, and would be an orphan if nothing else found it. This one stays marked.
#[test]
fn moved_into_the_new_part_of_a_vec_that_grows_in_place() {
    const LEN: usize = 2000;
    let with_room_behind = || {
        let mut vector = vec![0usize; 8 * LEN];
        vector.truncate(LEN);
        vector.shrink_to_fit();
        vector
    };
    assert_all(survivors(
        Probe::Marked,
        with_room_behind,
        |vector, victims| {
            vector.extend(victims.iter());
        },
    ));
}

#[test]
fn moved_through_a_pipe_by_read() {
    assert_all(survivors(Probe::Marked, slots, |slots, victims| {
        let (mut reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(victims.0.as_flattened()).unwrap();
        // SAFETY: the slots are cells of plain integers, and nothing else is using them.
        let bytes =
            unsafe { std::slice::from_raw_parts_mut(at(Gc::as_ptr(slots).addr()), VICTIMS * 8) };
        reader.read_exact(bytes).unwrap();
    }));
}

#[test]
fn moved_into_an_owned_block_that_was_marked_freed_and_reused() {
    let boxes = || Vec::from_iter((0..VICTIMS).map(|_| Box::new([0usize; 5])));
    assert_all(survivors(Probe::Marked, boxes, |boxes, victims| {
        let reused = victims.iter().map(|victim| {
            let freed = black_box(Box::into_raw(boxes.pop().unwrap()));
            // SAFETY: it came from a box.
            drop(unsafe { Box::from_raw(freed) });
            let reused = black_box(Box::into_raw(Box::new([victim; 5])));
            assert_eq!(reused.addr(), freed.addr());
            reused.addr()
        });
        Unscanned::of(reused)
    }));
}

#[test]
fn moved_into_an_orphan_made_after_the_orphans_were_found() {
    // A size that this thread has no marked cells of in stock.
    let orphan = |victim| Box::into_raw(Box::new([victim; 70])).addr();
    assert_all(survivors(
        Probe::Claimed,
        || (),
        |_, victims| Unscanned::of(victims.iter().map(orphan)),
    ));
}

#[test]
fn a_claimed_block_that_is_handed_to_unseen_memory_becomes_an_orphan() {
    type Claimant = Cell<Option<Box<[usize; 11]>>>;
    let Some(collection) = Steered::start() else {
        return;
    };
    // Plain objects would last through this collection anyway, as outgoing pointers of the claimed blocks.
    let victim = |_| Gc::as_ptr(&Gc::new_shared(String::new())).addr();
    let victims = Unscanned::of((0..VICTIMS).map(victim));
    let claimant = |victim| {
        Gc::as_ptr(&Gc::<Claimant>::new_shared(Cell::new(Some(Box::new(
            [victim; 11],
        )))))
        .addr()
    };
    let claimants = Unscanned::of(victims.iter().map(claimant));
    collection.run_to(Probe::Claimed);
    // SAFETY: they have not been found dead yet.
    let take = |claimant| unsafe { &*at::<Claimant>(claimant) }.take().unwrap();
    let _unseen = Unscanned::of(
        claimants
            .iter()
            .map(|claimant| Box::into_raw(take(claimant)).addr()),
    );
    let _alone = collection.finish();
    // SAFETY: an object with a destructor outlasts the first collection that does not reach it.
    let handles = victims
        .iter()
        .map(|victim| unsafe { Gc::<String>::from_ptr(at(victim)) });
    let alive = handles.filter(|handle| Gc::try_get(handle).is_some());
    assert_eq!(alive.count(), VICTIMS);
}

#[test]
fn moved_into_an_object_that_has_made_its_claims_and_then_dies() {
    type Claimant = (Cell<usize>, String);
    let Some(collection) = Steered::start() else {
        return;
    };
    let victims = Unscanned::victims();
    let claimant = |_| Gc::as_ptr(&Gc::new_shared(Claimant::default())).addr();
    let claimants = Unscanned::of((0..VICTIMS).map(claimant));
    collection.run_to(Probe::Claimed);
    for (claimant, victim) in claimants.iter().zip(victims.iter()) {
        // SAFETY: they have not been found dead yet.
        unsafe { &*at::<Claimant>(claimant) }.0.set(victim);
    }
    let _alone = collection.finish();
    assert_eq!(victims.survivors(), VICTIMS);
}

#[test]
fn moved_into_a_register() {
    const HOLDING: u32 = 1;
    const DONE: u32 = 2;
    let Some(collection) = Steered::start() else {
        return;
    };
    let (victims, step) = (Unscanned::victims(), AtomicU32::new(0));
    collection.run_to(Probe::Marked);
    let _alone = thread::scope(|scope| {
        let places =
            [0, 100, 200, 300].map(|index| (&raw const victims.0[index]).expose_provenance());
        let step = &step;
        // SAFETY: they are four of the victims' words.
        scope.spawn(move || unsafe { arch::hold_in_registers(places, step, HOLDING, DONE) });
        while step.load(SeqCst) != HOLDING {
            thread::yield_now();
        }
        let alone = collection.finish();
        step.store(DONE, SeqCst);
        alone
    });
    assert_eq!(
        Unscanned::of(victims.iter().step_by(100).take(4)).survivors(),
        4
    );
}

#[inline(never)]
fn weak_victims() -> Vec<crate::Weak<[u32; 12]>> {
    (0..VICTIMS)
        .map(|_| Gc::downgrade(&Gc::new([7; 12])))
        .collect()
}

#[test]
fn a_weak_handle_upgraded_during_marking_keeps_its_object() {
    let Some(collection) = Steered::start() else {
        return;
    };
    let (weak, strong) = (
        weak_victims(),
        Gc::new([const { Cell::new(None) }; VICTIMS]),
    );
    black_box((&weak, &strong));
    collection.run_to(Probe::Marked);
    strong
        .iter()
        .zip(&weak)
        .for_each(|(slot, weak)| slot.set(weak.upgrade()));
    let _alone = collection.finish();
    for (slot, weak) in strong.iter().zip(&weak) {
        assert!(Gc::ptr_eq(&slot.get().unwrap(), &weak.upgrade().unwrap()));
    }
}

#[test]
fn a_weak_handle_does_not_upgrade_between_the_verdict_and_its_clearing() {
    let Some(collection) = Steered::start() else {
        return;
    };
    let weak = black_box(weak_victims());
    collection.run_to(Probe::Terminated);
    let upgraded = weak.iter().filter_map(crate::Weak::upgrade).count();
    drop(collection.finish());
    assert!(upgraded < VICTIMS / 10, "{upgraded}");
}
