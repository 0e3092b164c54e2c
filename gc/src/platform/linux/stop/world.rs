//! What lasts from stop to stop. The signal handlers share the statics with the collector.

use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};
use std::time::{Duration, Instant};

use super::roster::Roster;
use super::slot::{RestState, Slot};
use crate::platform::extra;
use crate::platform::futex::{self, Backoff};
use crate::platform::memory::Reservation;
use crate::platform::system::signal;

/// Goes up when a stop begins and when it ends, so it is odd during one. Resting threads sleep on it.
pub(super) static STOP: AtomicU32 = AtomicU32::new(0);
/// Goes up when a thread comes to rest. The collector sleeps on it.
pub(super) static ANSWERS: AtomicU32 = AtomicU32::new(0);
/// How many threads rest without being parked.
pub(super) static RESTING: AtomicU32 = AtomicU32::new(0);
/// How many tries at the stop that is wanted have failed.
pub(super) static FAILURES: AtomicU32 = AtomicU32::new(0);
/// Whether the program had a signal handler when that was last looked up. One may start on a parked
/// thread at any moment, so stops then signal every thread.
pub(super) static HAS_HANDLERS: AtomicBool = AtomicBool::new(false);

/// The program's threads, as the collector knows them.
pub struct World {
    /// Only a thread with the right to collect takes this, so it never waits.
    pub(super) roster: Mutex<Roster>,
    /// The slot of the thread that the stop has found stuck, or null.
    stuck: AtomicPtr<Slot>,
    pub(super) waits_for_kernel: AtomicBool,
}

impl World {
    /// With no thread stopped, and room for `most_threads`.
    pub fn new(reservation: &mut Reservation, most_threads: usize) -> Self {
        Self {
            roster: Mutex::new(Roster::new(reservation, most_threads)),
            stuck: AtomicPtr::default(),
            waits_for_kernel: AtomicBool::new(false),
        }
    }

    /// Whether a stop is waiting for a thread that is stuck. Nobody should wait for a collection then,
    /// unless memory is out.
    #[inline]
    pub fn is_held_up(&self) -> bool {
        // The collector may be slow to see the answer, and the program must not run unpaced until then.
        // SAFETY: slots are never unmapped.
        let stuck = unsafe { self.stuck.load(SeqCst).as_ref() };
        stuck.is_some_and(|slot| slot.state() == RestState::Asked)
    }

    pub(super) fn set_stuck(&self, slot: Option<&'static Slot>) {
        let slot = slot.map_or(ptr::null(), ptr::from_ref);
        self.stuck.store(slot.cast_mut(), SeqCst);
    }

    /// Whether the last stop failed only because of a thread that the kernel will let go in the end.
    pub fn waits_for_kernel(&self) -> bool {
        self.waits_for_kernel.load(SeqCst)
    }

    /// For a forked child.
    pub fn forget_other_threads(&self) {
        RESTING.store(0, SeqCst);
        FAILURES.store(0, SeqCst);
        self.set_stuck(None);
        Roster::lock(&self.roster).forget_parent();
    }

    /// Waits until the threads that were let go at `since` have had `gap` to run, so that stops in a row
    /// do not add up to one long one.
    pub fn let_run(&self, gap: Duration, mut since: Instant) {
        const LONGEST: Duration = Duration::from_millis(5);
        let (start, mut backoff) = (Instant::now(), Backoff::default());
        // After a failure, those that still rest are waiting for the next try.
        while RESTING.load(SeqCst) > 0 && FAILURES.load(SeqCst) == 0 && start.elapsed() < LONGEST {
            backoff.wait();
            since = Instant::now();
        }
        if let Some(rest) = gap.checked_sub(since.elapsed()) {
            futex::nap(rest);
        }
    }
}

/// Looks up whether the program has a handler that may start on a parked thread.
pub(super) fn look_for_handlers() -> bool {
    let has_any = !extra().parks_threads() || signal::has_asynchronous_handler();
    HAS_HANDLERS.store(has_any, SeqCst);
    has_any
}

/// Adds to [`STOP`], and wakes the threads that rest: 1 ends a stop, and 2 says that none is coming.
pub(super) fn advance(steps: u32) {
    STOP.fetch_add(steps, SeqCst);
    futex::wake_all(&STOP);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stop_is_held_up_only_until_the_stuck_thread_answers() {
        let mut reservation = Reservation::new(4 << 20).unwrap();
        let world = World::new(&mut reservation, 4);
        let slot: &Slot = &reservation.table(1)[0];
        slot.set_state(RestState::Asked);
        world.set_stuck(Some(slot));
        assert!(world.is_held_up());
        slot.set_state(RestState::Resting(1));
        assert!(!world.is_held_up());
    }
}
