//! The driver's part in what nobody asks for: the background thread's chores, and what owned memory sets off.

use std::time::Duration;

use super::driver::has_turn;
use crate::client;
use crate::collector::Collector;
use crate::heap::release;
use crate::locks::Critical;
use crate::platform::{extra, limits, thread};
use crate::policy::{Chore, Reason};

/// How long a collection waits for destructors that are still due, whose objects would count as alive.
const DROPPER_PATIENCE: Duration = Duration::from_millis(100);
/// The most slices that one owned allocation gives to a collection.
const MOST_SLICES: usize = 100;

impl Collector {
    /// Notes that a thread has taken `bytes` of owned memory. That may start a collection in the background,
    /// or hold the thread back for a bounded time. It runs none of the program's code.
    #[inline]
    pub fn keep_pace_with_owned(&'static self, bytes: usize) {
        self.note_owned_traffic(bytes);
        if self.pacer.has_objects() && self.pacer.is_triggered() {
            self.answer_owned_growth(bytes);
        }
    }

    #[cold]
    fn answer_owned_growth(&'static self, bytes: usize) {
        if !self.may_collect_for_owned() || self.world.is_held_up() {
            return;
        }
        if self.pacer.is_racing() {
            // Such a thread may make no objects at all, so it gives up no share of its time.
            return self.fall_in_with_marking(bytes, true, MOST_SLICES);
        }
        let wanted =
            (self.pacer).consult(|policy, facts| policy.wanted(Reason::OwnedGrowth, facts));
        if let Some(mode) = wanted
            && self.try_start_background() == Some(true)
        {
            self.order(mode);
        }
    }

    /// Whether an owned allocation of this thread's may wait for a collection.
    fn may_collect_for_owned(&self) -> bool {
        self.pacer.has_objects()
            && client::get().is_none()
            && !has_turn()
            && !Critical::is_entered()
    }

    /// For an owned allocation that has failed: collects, and has it `retry` after each collection.
    #[cold]
    pub fn make_room_for_owned<T>(&'static self, retry: impl Fn() -> Option<T>) -> Option<T> {
        /// An object with a destructor takes two collections to go, and may hold the last of another.
        const COLLECTIONS: usize = 3;
        self.may_collect_for_owned().then_some(())?;
        (0..COLLECTIONS).find_map(|_| {
            self.roots.caches.wait_for_dropper(DROPPER_PATIENCE);
            self.collect_in_need();
            self.heap.finish_sweep();
            retry()
        })
    }

    /// Notes that `bytes` of owned memory have been taken or freed.
    #[inline]
    pub fn note_owned_traffic(&'static self, bytes: usize) {
        if self.pacer.add_owned_traffic(bytes) {
            self.keep_watch();
        }
    }

    /// Has the background thread watch the program, if that is worth while and it is not doing so.
    #[inline]
    pub fn keep_watch(&'static self) {
        if self.pacer.lacks_watch() {
            self.start_watching();
        }
    }

    #[cold]
    fn start_watching(&'static self) {
        // If no thread is to be had, the watch begins all the same, so that this is not tried again and again.
        if !Critical::is_entered() && self.try_start_background().is_some() {
            (self.pacer).consult(|policy, facts| policy.start_watching(facts));
            self.background.call(1);
        }
    }

    /// As [`Self::start_background`], without the turn. `None` if that cannot be had at once.
    fn try_start_background(&'static self) -> Option<bool> {
        match self.background.size() {
            0 => self.unless_collecting(|| thread::preserving_errno(|| self.start_background())),
            _ => Some(true),
        }
    }

    /// Returns whether the background thread is running. The caller has the turn.
    pub(super) fn start_background(&'static self) -> bool {
        if self.background.size() > 0 {
            return true;
        }
        self.learn_limits();
        // Starting a thread calls `malloc`. If the background thread did that, glibc would give it an
        // arena, whose 64 MiB of address space the heap may need.
        if limits::address_space() < usize::MAX {
            self.hire_helpers(limits::processors() - 1);
        }
        let begin = || extra().never_preempt();
        (self.background).hire(c"besom-collector", 1, begin, || self.do_chores()) == 1
    }

    /// For the background thread. Returns how long it may sleep.
    fn do_chores(&'static self) -> Option<Duration> {
        loop {
            match self.pacer.consult(|policy, facts| policy.chore(facts)) {
                Chore::Collect => {
                    self.roots.caches.wait_for_dropper(DROPPER_PATIENCE);
                    self.with_turn(self.turn.join(), |driver| self.run(driver, Reason::Order));
                }
                Chore::Unprotect => self.between_collections(|| self.unprotect_if_needless(false)),
                Chore::GiveBack { is_quiet } => {
                    self.pacer.forget_owned_traffic();
                    match is_quiet {
                        true => release::release_all(self.heap),
                        false => self.heap.tidy(),
                    }
                }
                Chore::Sleep(time) => return time,
            }
        }
    }
}
