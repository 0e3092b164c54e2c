//! Write tracking: the remembered set is the pages that the kernel has seen written. It uses the heap's
//! bounds, and the helper threads, since asking takes time in proportion to the heap.
//!
//! Invariant: each page that is written after it was protected is handed over by the next pass. Between
//! young collections, an old cell that points to a young one is on a page that is not protected.

mod open_pages;

pub use crate::platform::tracking::Pass;
pub use open_pages::OpenPages;

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{PoisonError, RwLock};

use super::crew::Crew;
use crate::heap::bits::Bitmap;
use crate::heap::{GRANULE, Tables};
use crate::locks::{Backoff, ForkLock, Lock};
use crate::platform::memory::{HUGE_PAGE, Reservation, overlap};
use crate::platform::tracking::{Fallback, Tracker};
use crate::platform::{extra, thread};

/// How much of the heap a thread asks about at a time.
const STRIDE: usize = 64 << 20;

/// The write tracking, and a pass over the heap with it.
pub struct RememberedSet {
    tables: &'static Tables,
    helpers: &'static Crew,
    /// Only used by threads that cannot be stopped meanwhile.
    tracker: RwLock<Option<Tracker>>,
    /// The part of the heap that nobody has taken on in this pass.
    next: AtomicUsize,
    end: AtomicUsize,
    is_taking: AtomicBool,
    readers: AtomicUsize,
    failure: Lock<Option<Fallback>>,
    is_protecting: AtomicBool,
    /// The granules that are likely to have protected pages. A wrong bit costs only time.
    protected: Bitmap<GRANULE>,
    opens_widely: AtomicBool,
    /// Held while a slab is opened, to keep out stops and `fork`.
    opening: Lock<()>,
}

impl RememberedSet {
    /// With no tracking yet.
    pub fn new(
        reservation: &mut Reservation,
        tables: &'static Tables,
        helpers: &'static Crew,
    ) -> Self {
        Self {
            tables,
            helpers,
            tracker: RwLock::new(None),
            next: AtomicUsize::new(0),
            end: AtomicUsize::new(0),
            is_taking: AtomicBool::new(false),
            readers: AtomicUsize::new(0),
            failure: Lock::new(None),
            is_protecting: AtomicBool::new(false),
            protected: Bitmap::new(reservation, &tables.reserved()),
            opens_widely: AtomicBool::new(false),
            opening: Lock::new(()),
        }
    }

    fn with_tracker<R>(&self, body: impl FnOnce(&Tracker) -> R) -> Option<R> {
        let tracker = self.tracker.read().unwrap_or_else(PoisonError::into_inner);
        tracker.as_ref().map(body)
    }

    fn set_tracker(&self, tracker: Option<Tracker>) {
        *self.tracker.write().unwrap_or_else(PoisonError::into_inner) = tracker;
    }

    /// Makes sure that there is a tracker that works.
    pub fn open(&self) -> Result<(), Fallback> {
        if self.with_tracker(Tracker::is_usable) != Some(true) {
            self.set_tracker(None);
            self.set_tracker(Some(extra().track_writes(self.tables.reserved())?));
        }
        Ok(())
    }

    /// Begins to track writes to all of the heap.
    pub fn protect(&self) -> Result<(), Fallback> {
        self.open()?;
        let grown = self.tables.grown();
        self.note_protected(&grown);
        self.with_tracker(|tracker| tracker.written(grown, Pass::Take, |_| {}))
            .expect("it has been opened")
    }

    /// Begins to track writes to some pages.
    fn protect_pages(&self, pages: Range<usize>) {
        if !pages.is_empty() {
            self.note_protected(&pages);
            self.with_tracker(|tracker| tracker.protect(pages));
        }
    }

    fn note_protected(&self, pages: &Range<usize>) {
        self.is_protecting.store(true, SeqCst);
        self.protected.insert(pages.clone());
    }

    /// Lifts the protection from the slab at `address`, which the calling thread is about to write all over.
    /// One call of the system's costs far less than a fault on each page, and the pages count as written.
    #[inline]
    pub fn expect_writes(&self, address: usize) {
        if self.is_protecting() && self.protected.contains(address) && !self.opening.is_held() {
            self.open_around(address);
        }
    }

    #[cold]
    fn open_around(&self, address: usize) {
        let _opening = self.opening.lock();
        let is_wide = self.opens_widely();
        let size = if is_wide { HUGE_PAGE } else { GRANULE };
        let start = address / size * size;
        let pages = overlap(&(start..start + size), &self.tables.grown());
        self.protected.remove(pages.clone());
        thread::preserving_errno(|| self.with_tracker(|tracker| tracker.unprotect(pages)));
    }

    /// Has [`Self::expect_writes`] open whole huge pages, or single slabs. The system splits a huge page for good if only a
    /// part of it is opened. But all that is opened has to be scanned again, which a short pass cannot afford.
    pub fn open_widely(&self, is_wide: bool) {
        self.opens_widely.store(is_wide, SeqCst);
    }

    /// Whether it opens whole huge pages.
    pub fn opens_widely(&self) -> bool {
        self.opens_widely.load(SeqCst)
    }

    /// The lock to hold across `fork`.
    pub fn lock(&self) -> &dyn ForkLock {
        &self.opening
    }

    /// Whether any page may be protected.
    pub fn is_protecting(&self) -> bool {
        self.is_protecting.load(SeqCst)
    }

    /// Spares the program its page faults.
    pub fn unprotect(&self) {
        if self.is_protecting.swap(false, SeqCst) {
            let grown = self.tables.grown();
            self.protected.remove(grown.clone());
            self.with_tracker(|tracker| tracker.unprotect(grown));
        }
    }

    /// Hands over the pages that were written since they were protected, with up to `count` helpers.
    pub fn pass(
        &self,
        pass: Pass,
        count: usize,
        found: impl Fn(Range<usize>),
    ) -> Result<(), Fallback> {
        let grown = self.tables.grown();
        if pass == Pass::Take {
            self.note_protected(&grown);
        }
        self.is_taking.store(pass == Pass::Take, SeqCst);
        self.next.store(grown.start, SeqCst);
        self.end.store(grown.end, SeqCst);
        let count = count.min(grown.len() / (4 * STRIDE));
        if count > 0 {
            self.helpers.call(count);
        }
        self.help(|_, pages| found(pages));
        self.end.store(0, SeqCst);
        let mut backoff = Backoff::default();
        while self.readers.load(SeqCst) > 0 {
            backoff.wait();
        }
        self.failure.lock().take().map_or(Ok(()), Err)
    }

    /// Takes on parts of the pass that is under way, if there is one.
    pub fn help(&self, found: impl Fn(Pass, Range<usize>)) {
        self.readers.fetch_add(1, SeqCst);
        // A pass waits for its readers, so if this sees its end, the rest is that pass's too.
        let (end, is_taking) = (self.end.load(SeqCst), self.is_taking.load(SeqCst));
        let pass = if is_taking { Pass::Take } else { Pass::List };
        let take_on = |next| (next < end).then_some(next + STRIDE);
        while let Ok(start) = self.next.try_update(SeqCst, SeqCst, take_on) {
            let part = start..end.min(start + STRIDE);
            let ask = |tracker: &Tracker| tracker.written(part, pass, |pages| found(pass, pages));
            if let Some(Err(fallback)) = self.with_tracker(ask) {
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
