//! Asking the kernel for the written pages.
//!
//! That takes time in proportion to the heap, and in the last stop it is most of the pause. The
//! other processors are idle then, so the crew takes a share.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{PoisonError, RwLock};

use crate::os::tracker::{Fallback, Tracker};
use crate::runtime::Runtime;
use crate::sync::{Backoff, Lock};

/// How much of the heap a thread asks about at a time.
const STRIDE: usize = 64 << 20;

/// The write tracking, and a pass over the heap with it.
pub struct Written {
    /// Only used during a collection, and by threads that it does not stop.
    tracker: RwLock<Option<Tracker>>,
    /// The part of the heap that nobody has taken on in this pass.
    next: AtomicUsize,
    end: AtomicUsize,
    readers: AtomicUsize,
    failure: Lock<Option<Fallback>>,
}

impl Written {
    /// With no tracking yet.
    pub fn new() -> Self {
        let zero = || AtomicUsize::new(0);
        Self {
            tracker: RwLock::new(None),
            next: zero(),
            end: zero(),
            readers: zero(),
            failure: Lock::new(None),
        }
    }

    fn with_tracker<R>(&self, body: impl FnOnce(&Tracker) -> R) -> Option<R> {
        self.tracker
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .as_ref()
            .map(body)
    }

    fn set_tracker(&self, tracker: Option<Tracker>) {
        *self.tracker.write().unwrap_or_else(PoisonError::into_inner) = tracker;
    }

    /// Begins to track writes to the heap.
    pub(super) fn protect(&self, runtime: &Runtime) -> Result<(), Fallback> {
        let tables = runtime.heap.tables;
        if self.with_tracker(Tracker::is_usable) != Some(true) {
            self.set_tracker(None);
            self.set_tracker(Some(Tracker::open(tables.reserved())?));
        }
        self.with_tracker(|tracker| tracker.take_written(tables.grown(), |_| {}))
            .expect("it has been opened")
    }

    /// Spares the program its page faults until the next collection.
    pub(super) fn unprotect(&self, runtime: &Runtime) {
        self.with_tracker(|tracker| tracker.unprotect(runtime.heap.tables.grown()));
    }

    /// Has the pages that were written since the last call scanned again, in the next bout of marking.
    pub(super) fn take(&self, runtime: &Runtime, helpers: usize) -> Result<(), Fallback> {
        let grown = runtime.heap.tables.grown();
        self.next.store(grown.start, SeqCst);
        self.end.store(grown.end, SeqCst);
        let helpers = helpers.min(grown.len() / (4 * STRIDE));
        if helpers > 0 {
            runtime.work.crew.call(helpers);
        }
        self.help(runtime);
        self.end.store(0, SeqCst);
        let mut backoff = Backoff::default();
        while self.readers.load(SeqCst) > 0 {
            backoff.wait();
        }
        self.failure.lock().take().map_or(Ok(()), Err)
    }

    /// Takes on parts of the pass that is under way, if there is one.
    pub(super) fn help(&self, runtime: &Runtime) {
        self.readers.fetch_add(1, SeqCst);
        let end = self.end.load(SeqCst);
        while let Ok(start) = self
            .next
            .try_update(SeqCst, SeqCst, |next| (next < end).then_some(next + STRIDE))
        {
            let put_off = |pages| runtime.work.put_off(runtime.heap.tables, pages);
            if let Some(Err(fallback)) = self.with_tracker(|tracker| {
                tracker.take_written(start..end.min(start + STRIDE), put_off)
            }) {
                *self.failure.lock() = Some(fallback);
            }
        }
        self.readers.fetch_sub(1, SeqCst);
    }

    /// For a forked child, whose inherited descriptors describe its parent.
    pub fn forget_parent(&self) {
        self.readers.store(0, SeqCst);
        self.set_tracker(None);
    }
}
