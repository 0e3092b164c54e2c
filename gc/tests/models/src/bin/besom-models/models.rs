//! The models. A `Relaxed` word stands for plain memory, whose stale values `loom` would not try.

use std::Weakening::{self, NoFences};
use std::alloc::Layout;
use std::cell::Cell as Tally;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize, fence};
use std::{expect, race};

use crate::counted;
use crate::heap::{Cell, Class, GRANULE, Heap, Kind, MAX_GROUPS, Stage, bits, owned, quarantine};
use crate::local::{header::Header, queue::FinalizationQueue, run::Run};
use crate::platform::memory::{Reservation, at};
use crate::platform::system::stop::slot::Slot;
use crate::real::mark::queue::{GreyQueue, Pending};
use crate::real::mark::shade::{self, Buffers, Shader};

/// A name, a model, and what it has to notice.
pub type Model = (&'static str, fn(), &'static [Weakening]);

pub const ALL: &[Model] = &[
    (
        "taking a run",
        taking_a_run,
        &[Weakening::Relaxed("run.rs")],
    ),
    (
        "publishing a cell",
        publishing_a_cell,
        &[NoFences("locks.rs")],
    ),
    (
        "publishing an owned cell",
        publishing_an_owned_cell,
        &[NoFences("locks.rs")],
    ),
    (
        "publishing a large block",
        publishing_a_large_block,
        &[NoFences("locks.rs")],
    ),
    ("shading", shading, &[Weakening::Relaxed("shade.rs")]),
    (
        "the end of marking",
        end_of_marking,
        &[Weakening::Relaxed("mark/queue.rs")],
    ),
    (
        "releasing the dying",
        releasing_the_dying,
        &[Weakening::Relaxed("local/queue.rs")],
    ),
    (
        "taking the due over",
        taking_the_due_over,
        &[Weakening::Relaxed("local/queue.rs")],
    ),
    (
        "the quarantine",
        the_quarantine,
        &[Weakening::Relaxed("bits.rs")],
    ),
    ("parking", parking, &[Weakening::Relaxed("slot.rs")]),
    (
        "the last handle",
        counted::the_last_handle,
        &[Weakening::Relaxed("count.rs"), NoFences("count.rs")],
    ),
    (
        "the only handle",
        counted::the_only_handle,
        &[Weakening::Relaxed("count.rs")],
    ),
    (
        "the right to drop",
        counted::the_right_to_drop,
        &[Weakening::Relaxed("state.rs")],
    ),
];

const HEAP_BYTES: usize = 2 << 20;
const SIZE: usize = 4096;

/// A heap, and the rest of an execution's memory.
struct Scene {
    reservation: Reservation,
    heap: &'static Heap,
}

impl Scene {
    fn new() -> Self {
        let mut reservation = Reservation::new(4 * HEAP_BYTES).unwrap();
        let heap = Heap::new(&mut reservation, HEAP_BYTES);
        let heap = reservation.keep(heap);
        Self { reservation, heap }
    }

    /// # Safety
    /// All zero is a valid `T`.
    unsafe fn zeroed<T>(&mut self) -> &'static mut T {
        // SAFETY: it has just been taken.
        unsafe { &mut *at(self.reservation.take(size_of::<T>(), align_of::<T>()).start) }
    }

    fn word(&mut self) -> &'static AtomicUsize {
        self.reservation.keep(AtomicUsize::new(0))
    }

    /// A run of one cell, with more in its slab.
    fn run(&mut self, kind: Kind) -> &'static Run {
        // SAFETY: a run is integers.
        let run: &Run = unsafe { self.zeroed() };
        run.refill(self.heap, kind, class(), SIZE, usize::MAX, drop);
        run
    }

    fn objects<const N: usize>(&mut self, kind: Kind) -> [usize; N] {
        let run = self.run(kind);
        [(); N].map(|()| allocate(self.heap, run, kind))
    }

    fn owned(&self) -> usize {
        take_owned(self.heap)
    }
}

impl Drop for Scene {
    fn drop(&mut self) {
        let whole = self.reservation.whole();
        // SAFETY: the execution is over.
        unsafe { libc::munmap(at(whole.start), whole.len()) };
    }
}

fn class() -> Class {
    Class::of_size(SIZE).unwrap()
}

fn allocate(heap: &Heap, run: &Run, kind: Kind) -> usize {
    let refilled = || {
        run.refill(heap, kind, class(), SIZE, usize::MAX, drop)?;
        run.take_slowly(SIZE, true)
    };
    run.take_slowly(SIZE, true).or_else(refilled).unwrap()
}

fn take_owned(heap: &Heap) -> usize {
    let slots = [Tally::new(0)];
    owned::take_owned(heap, Kind::OwnedScanned, class(), &slots);
    slots[0].get()
}

fn taking_a_run() {
    let mut scene = Scene::new();
    let (heap, run) = (scene.heap, scene.run(Kind::Scanned));
    let first = run.remainder().next().unwrap_or_default();
    let refill = move || _ = run.refill(heap, Kind::Scanned, class(), SIZE, usize::MAX, drop);
    race(refill, || {
        let is_of_one =
            (run.remainder()).all(|rest| rest == first || rest == (first.end..first.end + SIZE));
        expect(is_of_one, "what is left of a run belongs to one run");
    });
}

/// A thread stores a pointer to a new cell with no ordering of its own, and a marker comes upon it. The
/// marker's fence is the system call that listed the page.
fn publish(mut scene: Scene, is_black: bool, allocate: impl FnOnce(&Heap) -> usize) {
    let (heap, field) = (scene.heap, scene.word());
    race(
        move || field.store(allocate(heap), Relaxed),
        || {
            let word = field.load(Relaxed);
            fence(Acquire);
            let is_ready = |cell: Cell| heap.tables.is_marked(cell) == is_black;
            expect(
                word == 0 || heap.cell_at(word).is_some_and(is_ready),
                "a marker that finds a pointer finds the cell's bits",
            );
        },
    );
}

fn publishing_a_cell() {
    let mut scene = Scene::new();
    let run = scene.run(Kind::Scanned);
    allocate(scene.heap, run, Kind::Scanned);
    scene.heap.tables.enter(Stage::Black);
    publish(scene, true, |heap| allocate(heap, run, Kind::Scanned));
}

fn publishing_an_owned_cell() {
    let scene = Scene::new();
    scene.owned();
    publish(scene, false, take_owned);
}

fn publishing_a_large_block() {
    let allocate = |heap: &Heap| {
        let layout = Layout::new::<[usize; GRANULE / 4]>();
        let fresh = heap
            .space
            .lock()
            .allocate_large(Kind::Scanned, layout, usize::MAX);
        fresh.unwrap().span.end - 1
    };
    let scene = Scene::new();
    allocate(scene.heap);
    scene.heap.tables.enter(Stage::Black);
    publish(scene, true, allocate);
}

/// Markers, with the shaders and the queue that `Worker` drives.
struct Marking {
    heap: &'static Heap,
    queue: &'static GreyQueue,
}

impl Marking {
    fn new(scene: &mut Scene) -> &'static Self {
        let queue = GreyQueue::new(&mut scene.reservation, HEAP_BYTES);
        let (heap, queue) = (scene.heap, scene.reservation.keep(queue));
        scene.reservation.keep(Self { heap, queue })
    }

    fn shader(&self, scene: &mut Scene) -> Shader<'static> {
        // SAFETY: the buffers are integers.
        Shader::new(self.heap, self.queue, unsafe { scene.zeroed::<Buffers>() })
    }

    /// Takes the grey cells of a granule, as a visit does, and returns how many there were.
    fn visit(&self, granule: u32) -> u32 {
        let pending = Pending(shade::take(&self.queue.pending[granule as usize]));
        let groups = &self.heap.tables.all_groups()[granule as usize * MAX_GROUPS..];
        let grey =
            bits::ones(pending.groups().into()).map(|group| shade::take(&groups[group].grey));
        grey.map(u64::count_ones).sum()
    }
}

/// One marker visits a granule while another makes a cell in it grey.
fn shading() {
    let mut scene = Scene::new();
    let (marking, [first, second]) = (Marking::new(&mut scene), scene.objects(Kind::Scanned));
    let [mut visitor, mut finder] = [(); 2].map(|()| marking.shader(&mut scene));
    visitor.add(first);
    let granule = visitor.drain()[0];
    let (is_queued, mut taken) = (scene.reservation.keep(Tally::new(false)), 0);
    race(
        move || {
            finder.add(second);
            is_queued.set(!finder.drain().is_empty());
        },
        || taken = marking.visit(granule),
    );
    expect(
        taken == 2 || is_queued.get(),
        "a grey cell is taken, or its granule is queued again",
    );
}

/// A guest has the last granule, which leads to one more, while the driver waits for the end.
fn end_of_marking() {
    let mut scene = Scene::new();
    let (queue, visits) = (Marking::new(&mut scene).queue, [scene.word(), scene.word()]);
    let work = move |mut granule: [u32; 1], mut count: usize| {
        while count > 0 {
            visits[granule[0] as usize].store(1, Relaxed);
            let given: &[u32] = if granule == [0] { &[1] } else { &[] };
            count = queue.exchange(given, &mut granule, true);
        }
    };
    queue.add(&[0]);
    let try_to_work = move || {
        let mut granule = [0];
        let count = if queue.is_empty() {
            0
        } else {
            queue.exchange(&[], &mut granule, false)
        };
        work(granule, count);
    };
    race(try_to_work, || {
        try_to_work();
        expect(
            !queue.is_finished() || visits.iter().all(|visit| visit.load(Relaxed) == 1),
            "when the queue is finished, all the marking is done and can be seen",
        );
    });
}

fn condemn(queue: &FinalizationQueue, objects: &[usize]) {
    for &object in objects {
        // SAFETY: they are droppable cells, and this is the collector.
        unsafe {
            Header::of(object).flag_dead();
            queue.add_dying(object);
        }
    }
    queue.release_dying();
}

fn releasing_the_dying() {
    let mut scene = Scene::new();
    let objects @ [early, first, second] = scene.objects(Kind::Droppable);
    let (queue, mut popped) = (
        scene.reservation.keep(FinalizationQueue::default()),
        Vec::new(),
    );
    condemn(queue, &[early]);
    // SAFETY: they are droppable cells.
    let is_dead = |object| unsafe { Header::of(object) }.is_dead();
    race(
        move || condemn(queue, &[first, second]),
        || {
            popped.extend(
                std::iter::from_fn(|| queue.pop())
                    .take(3)
                    .inspect(|&object| {
                        let is_too_soon = object != early && !(is_dead(first) && is_dead(second));
                        expect(
                            !is_too_soon,
                            "objects that die together are all dead before one is dropped",
                        );
                    }),
            );
        },
    );
    popped.extend(std::iter::from_fn(|| queue.pop()).take(4));
    popped.sort();
    expect(popped == objects, "each dead object is popped once");
}

fn taking_the_due_over() {
    let mut scene = Scene::new();
    let queue = scene.reservation.keep(FinalizationQueue::default());
    condemn(queue, &scene.objects::<2>(Kind::Droppable));
    race(
        move || _ = queue.pop(),
        || {
            expect(
                !queue.is_empty(),
                "a queue with an object due is not found empty",
            )
        },
    );
}

/// A destructor frees a cell while a collection is letting an earlier one of the slab go.
fn the_quarantine() {
    let scene = Scene::new();
    let heap = scene.heap;
    let [earlier, freed] = [(); 2].map(|()| heap.cell_at(scene.owned()).unwrap());
    heap.tables
        .blacken(freed.block, freed.index..freed.index + 1);
    quarantine::admit(heap.tables, earlier);
    heap.tables.notes(earlier.block, 0).reset(0);
    race(
        move || quarantine::admit(heap.tables, freed),
        || quarantine::release_unreached(heap, crate::heap::Scope::Young, |_| {}),
    );
    expect(
        quarantine::bytes(heap) == SIZE,
        "a cell in quarantine is not forgotten",
    );
}

/// A thread parks, wakes and runs the program, while a collector stops the world.
fn parking() {
    let mut scene = Scene::new();
    // SAFETY: a slot is integers.
    let slot: &Slot = unsafe { scene.zeroed() };
    let (phase, stack) = (scene.reservation.keep(AtomicU32::new(0)), scene.word());
    race(
        move || {
            stack.store(1, Relaxed);
            slot.park();
            slot.leave(phase);
            stack.store(2, Relaxed);
        },
        || {
            let stop = phase.fetch_add(1, SeqCst) + 1;
            if slot.hold(stop) {
                expect(
                    stack.load(Relaxed) == 1,
                    "a held thread's stack is as it was when the thread came to rest",
                );
            }
            phase.fetch_add(1, SeqCst);
        },
    );
}
