//! The collector. `cycle.rs` reads as the list of a collection's phases; this file starts one.

mod audit;
mod background;
mod claims;
mod concurrent;
mod crew;
mod cycle;
#[cfg(test)]
mod directed_tests;
mod dying;
mod flood;
mod inspect;
mod job;
mod marker;
mod pacer;
pub mod pieces;
mod prefault;
mod rescan;
mod roots;
mod stacks;
mod staker;
mod weak;
mod work;
mod world;
mod written;

pub use background::Background;
pub use claims::Claims;
pub use cycle::Failure;
pub use dying::list_for;
pub use inspect::inspect;
pub use pacer::Pacer;
pub use roots::{Origin, Roots};
pub use stacks::Stacks;
pub use weak::Ephemeron;
pub use work::Work;
pub use world::World;
pub use written::Written;

use std::path::Path;
use std::sync::Once;
use std::time::{Duration, Instant};

use crate::os::memory::Reservation;
use crate::os::tasks::ThreadList;
use crate::os::tracker::Fallback;
use crate::os::{arch, futex, limits, thread};
use crate::runtime::Runtime;
use crate::settings;
use cycle::Mode;
use job::Stack;
use pacer::Lead;

/// What belongs to whichever thread is collecting.
pub struct Collector {
    threads: ThreadList,
    claim_stack: Stack,
    /// When stopped threads were last let go.
    last_resume: Option<Instant>,
    /// Whether the last collection was abandoned.
    has_stale_marks: bool,
    uses_huge_pages: bool,
}

impl Collector {
    /// For a heap of this size.
    pub fn new(reservation: &mut Reservation, heap_bytes: usize) -> Self {
        let claim_stack = Stack::new(reservation, heap_bytes / 1024);
        let mut threads = ThreadList::default();
        // By the first collection, garbage may hold every descriptor. A failure shows at a stop.
        let _ = threads.open();
        Self {
            threads,
            claim_stack,
            last_resume: None,
            has_stale_marks: false,
            uses_huge_pages: false,
        }
    }

    /// Learns about the process, the first time. This is left until now so that a program that never
    /// collects does not pay for it.
    fn prepare(&mut self, runtime: &Runtime) {
        static PREPARED: Once = Once::new();
        PREPARED.call_once(|| {
            limits::cgroup_memory(Path::new("/"))
                .inspect(|&bytes| runtime.pacer.set_ceiling(bytes));
        });
        // If this fails, a stop that needs the list will say so.
        let _ = self.threads.open();
    }

    /// Huge pages are faster, but the first touch of one can stall a thread for milliseconds, and write
    /// tracking splits them anyway.
    fn choose_page_size(&mut self, runtime: &Runtime, mode: Mode) {
        const HUGE_FAULT: Duration = Duration::from_millis(5);
        let huge = mode == Mode::Stopped
            && settings::pause_target().is_none_or(|target| target > HUGE_FAULT);
        if std::mem::replace(&mut self.uses_huge_pages, huge) != huge {
            runtime.heap.prefer_huge_pages(huge);
        }
        runtime
            .background
            .prefault
            .set(huge && settings::limit().is_none() && limits::processors() > 1);
    }

    /// For a forked child, whose inherited descriptors describe its parent.
    pub fn forget_parent(&mut self) {
        self.threads = ThreadList::default();
    }
}

/// Runs `body`, as one of the program's threads, with its turn to collect. All the thread's roots are
/// above the address that `body` is given, and none of the collector's frames are.
#[inline(never)]
fn as_collector(runtime: &Runtime, mut body: impl FnMut(&mut Collector, usize)) {
    // Before the turn is taken: a library's constructor holds the loader's lock, and may want a turn.
    thread::prepare();
    arch::with_registers_on_stack(&mut |frame| {
        thread::preserving_errno(|| body(&mut runtime.collector.join(), frame))
    });
    arch::scrub_stack();
}

/// Does a whole collection on the calling thread, after any that is under way.
pub fn collect(runtime: &Runtime) {
    as_collector(runtime, |collector, frame| {
        cycle::run(runtime, collector, runtime.pacer.mode(runtime), Some(frame))
    });
}

/// Waits for a collection that is under way.
pub fn wait_for_cycle(runtime: &Runtime) {
    while runtime.pacer.is_racing() {
        give_slice(runtime);
    }
}

/// Begins a collection, and waits for it only if it stops the world.
pub fn begin(runtime: &Runtime) {
    match runtime.pacer.mode(runtime) {
        Mode::Stopped => collect(runtime),
        Mode::Concurrent => begin_concurrent(runtime),
    }
}

fn begin_concurrent(runtime: &Runtime) {
    if !runtime.background.is_running() {
        as_collector(runtime, |collector, _| {
            collector.prepare(runtime);
            if !runtime.background.start(runtime) {
                runtime.history.record_fallback(Fallback::NO_THREAD);
            }
        });
    }
    if runtime.background.is_running() && !runtime.pacer.is_racing() {
        runtime.pacer.start_race(&runtime.heap);
        runtime.background.collect();
    }
}

/// Charges a thread for `bytes` of allocation: it may have to collect, or to help a collection along.
pub fn keep_pace(runtime: &Runtime, bytes: usize) {
    /// A large allocation costs a further slice for each so many bytes, up to a few.
    const BYTES_PER_SLICE: usize = 256 << 10;
    let pacer = &runtime.pacer;
    pacer.charge(bytes);
    if pacer.is_racing() {
        let mut slices = (1 + bytes / BYTES_PER_SLICE).min(3);
        while matches!(
            (pacer.lead(runtime), slices),
            (Lead::Some, 1..) | (Lead::TooFar, _)
        ) {
            give_slice(runtime);
            slices = slices.saturating_sub(1);
        }
        return;
    }
    runtime.background.stay_ahead(runtime.heap.tables);
    match pacer.due(runtime) {
        None => {}
        Some(Mode::Concurrent) => begin_concurrent(runtime),
        Some(Mode::Stopped) => as_collector(runtime, |collector, frame| {
            // Another thread may have collected while this one waited for its turn.
            if pacer.due(runtime) == Some(Mode::Stopped) {
                cycle::run(runtime, collector, Mode::Stopped, Some(frame));
            }
        }),
    }
}

/// Marks for a moment, or sleeps if there is nothing to mark.
fn give_slice(runtime: &Runtime) {
    let slice = settings::slice().unwrap_or(Duration::from_millis(1));
    thread::preserving_errno(|| {
        if work::help(runtime, Some(Instant::now() + slice)) {
            arch::scrub_stack();
        } else {
            futex::nap(slice);
        }
    });
}
