//! Which thread drops a dead object.
//!
//! | Its queue | Is emptied by |
//! |---|---|
//! | `due`, of its maker | the maker |
//! | `due_anywhere`, of its maker | the maker, or the dropper if the maker leaves it waiting |
//! | `shared_due` | any thread |
//! | `dropper_due` | the dropper |

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::cache::{Cache, Caches, Owner};
use super::dropper::DROPS_ANYWHERE;
use super::header::Header;
use super::queue::FinalizationQueue;

impl Cache {
    /// The memory that an earlier collection left for the thread to drop, if it has let that lie.
    fn idle_bytes(&self) -> usize {
        let is_busy = self.is_deferring.load(Relaxed) || std::ptr::eq(self, Self::current());
        match is_busy || self.due.is_empty() {
            true => 0,
            false => self.waiting_bytes.load(Relaxed),
        }
    }

    /// Makes the thread's dying objects due, and returns whether there were any.
    fn release_dying(&self) -> bool {
        let any = self.due.release_dying();
        if any {
            (self.waiting_bytes).fetch_add(self.due.released_bytes(), Relaxed);
        }
        any | self.due_anywhere.release_dying()
    }
}

impl Caches {
    /// The queue that the object at `start` goes on when it dies. There is none if nobody is left
    /// who may drop it.
    ///
    /// # Safety
    /// It is an allocated, droppable cell.
    #[inline(always)]
    pub unsafe fn queue_for(&self, start: usize) -> Option<&FinalizationQueue> {
        // SAFETY: by the caller's promise.
        let header = unsafe { Header::of(start) };
        let owner = header.owner()?;
        match (owner.cache(), header.drops_anywhere()) {
            (Some(maker), false) => Some(&maker.due),
            (Some(maker), true) => Some(&maker.due_anywhere),
            (None, _) if owner == Owner::ANY => Some(&self.shared_due),
            (None, anywhere) => (anywhere && self.dropper.is_open()).then_some(&self.dropper_due),
        }
    }

    /// Every queue of dead objects.
    pub fn queues(&self) -> impl Iterator<Item = &FinalizationQueue> {
        let of_threads = self.iter().flat_map(|cache| cache.queues());
        of_threads.chain([&self.shared_due, &self.dropper_due])
    }

    /// About how much of what the last collection has made due may still be waiting.
    pub fn newly_due_bytes(&self) -> usize {
        let waiting = self.queues().filter(|queue| !queue.is_empty());
        waiting.map(FinalizationQueue::released_bytes).sum()
    }

    /// Makes the dying due, and calls their threads to drop them. The caller has the collector's turn,
    /// and the world is running.
    pub fn release_dying(&self) {
        let any_shared = self.shared_due.release_dying();
        self.dropper_due.release_dying();
        let mut idle_bytes = 0;
        for cache in self.iter() {
            idle_bytes += cache.idle_bytes();
            if cache.release_dying() | any_shared {
                cache.call_to_safepoint();
            }
        }
        self.backlog.settle(self.abandoned.count(), idle_bytes);
        // The calling thread is about to drop its own, so a small program never gets the dropper.
        if self.has_work_for_dropper(Cache::attached()) {
            self.dropper.start();
        }
        self.dropper.wake();
    }

    /// Takes the next object of a queue that belongs to no thread.
    #[inline]
    pub fn pop_common(&self, queue: &FinalizationQueue) -> Option<usize> {
        let _one_at_a_time = (!queue.is_empty()).then(|| self.due_lock.lock())?;
        queue.pop()
    }

    /// For the dropper: takes the next `Send` value of another thread, unless that one is deferring.
    ///
    /// The maker does not take the lock for each value. It sets its flag and then takes the lock once,
    /// after which the dropper is not in here and will see the flag.
    pub fn pop_for(&self, maker: &Cache) -> Option<usize> {
        let _one_at_a_time = self.due_lock.lock();
        (!maker.is_deferring.load(SeqCst)).then(|| maker.due_anywhere.pop())?
    }

    /// Has the dropper drop all that it may at once, the caller's own `Send` values too, and waits for
    /// that for `limit` at most. The caller should not have the collector's turn, which destructors may need.
    pub fn wait_for_dropper(&self, limit: Duration) {
        // Such a thread may hold what the destructors need, or be the dropper.
        if Cache::current().is_deferring.load(Relaxed) {
            return;
        }
        // The collector's own threads have no cache. They run through another thread's stop, so a thread
        // that they started here could too. It is started when they end a collection.
        if Cache::attached().is_some() && self.has_work_for_dropper(None) {
            self.dropper.start();
        }
        self.dropper.catch_up(limit);
    }

    /// Whether anything is due that the dropper may drop, apart from what the thread of `except` will.
    fn has_work_for_dropper(&self, except: Option<&Cache>) -> bool {
        let is_other = |cache: &&Cache| except.is_none_or(|except| !std::ptr::eq(*cache, except));
        let of_others = self
            .iter()
            .filter(is_other)
            .map(|cache| &cache.due_anywhere);
        let mut queues = of_others.chain(except.is_none().then_some(&self.shared_due));
        !self.dropper_due.is_empty() || DROPS_ANYWHERE && queues.any(|queue| !queue.is_empty())
    }
}
