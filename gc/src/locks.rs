//! Locks that are safe to share with a collector that stops threads at any instruction.
//!
//! A thread inside a [`Critical`] section puts a stop off until it leaves, and holding a [`Lock`]
//! is such a section. So a stopped thread never holds a lock, and has never left the heap's
//! tables half changed. The fast paths need neither.
//!
//! A stop orders memory too: all that a thread did before it came to rest is seen by the collector, and
//! all that the collector did in the stop is seen by the thread. So what is shared only with stops needs no
//! more than a `compiler_fence`, which fixes the order at whatever instruction the thread is stopped.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, fence};

pub use crate::platform::critical::Critical;
pub use crate::platform::futex::Backoff;
use crate::platform::{futex, thread};

/// Call this after entering memory in the heap's tables, and before handing it to the program.
///
/// The program will store pointers to it with plain stores, which may overtake even a `Release` store that
/// came before. A marker that found such a pointer but not the entry would take it for a false one, and the
/// page need not be written again. On x86-64 this is no instruction.
#[inline(always)]
pub fn before_handing_out() {
    fence(Release);
}

const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

/// A mutex whose holder is never stopped. Unlike the standard one, it can be held across `fork`.
#[derive(Default)]
pub struct Lock<T> {
    state: AtomicU32,
    waiting: AtomicU32,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached by one thread at a time.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    /// Guards `value`.
    pub const fn new(value: T) -> Self {
        Self {
            state: AtomicU32::new(FREE),
            waiting: AtomicU32::new(0),
            value: UnsafeCell::new(value),
        }
    }

    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        let section = Critical::enter();
        let taken = self.state.compare_exchange(FREE, HELD, Acquire, Relaxed);
        if taken.is_err() {
            self.waiting.fetch_add(1, Relaxed);
            wait_for(&self.state);
            self.waiting.fetch_sub(1, Relaxed);
        }
        Guard {
            lock: self,
            _section: section,
        }
    }

    /// Whether some thread has it at this moment.
    #[inline]
    pub fn is_held(&self) -> bool {
        self.state.load(Relaxed) != FREE
    }

    /// Waits briefly while others want the lock. It is not fair, so a thread that takes it in a
    /// loop would keep them out to the end.
    pub fn let_others_in(&self) {
        let mut backoff = Backoff::default();
        while self.waiting.load(Relaxed) > 0 && backoff.is_young() {
            backoff.wait();
        }
    }
}

#[cold]
fn wait_for(state: &AtomicU32) {
    // Holders are brief, and sleeping costs far more than this.
    for _ in 0..400 {
        if state.load(Relaxed) == FREE
            && state.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok()
        {
            return;
        }
        std::hint::spin_loop();
    }
    thread::preserving_errno(|| {
        while state.swap(CONTENDED, Acquire) != FREE {
            futex::wait(state, CONTENDED, None);
        }
    });
}

/// A lock that can be taken in one function and let go in another, as `fork` handlers must.
pub trait ForkLock {
    /// Takes the lock without a guard.
    fn hold(&self);

    /// Lets the lock go.
    ///
    /// # Safety
    /// The calling thread took it with [`ForkLock::hold`].
    unsafe fn let_go(&self);

    /// Lets the lock go in the child, where the threads that waited for it do not exist.
    ///
    /// # Safety
    /// As for [`ForkLock::let_go`].
    unsafe fn let_go_in_child(&self);
}

impl<T> ForkLock for Lock<T> {
    fn hold(&self) {
        std::mem::forget(self.lock());
    }

    unsafe fn let_go(&self) {
        drop(Guard {
            lock: self,
            _section: Critical::recover(),
        });
    }

    unsafe fn let_go_in_child(&self) {
        self.waiting.store(0, Relaxed);
        // SAFETY: the caller's promise is the same.
        unsafe { self.let_go() }
    }
}

/// Access to what a [`Lock`] guards.
pub struct Guard<'a, T> {
    lock: &'a Lock<T>,
    _section: Critical,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the lock is held.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the lock is held.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.lock.state.swap(FREE, Release) == CONTENDED {
            futex::wake_one(&self.lock.state);
        }
    }
}

/// A mutex for long jobs. Threads that wait for it can be stopped, and are served in order, so
/// one that collects in a loop starves nobody.
pub struct FairMutex<T> {
    next: AtomicU32,
    serving: AtomicU32,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached by one thread at a time.
unsafe impl<T: Send> Sync for FairMutex<T> {}

impl<T> FairMutex<T> {
    /// Guards `value`.
    pub const fn new(value: T) -> Self {
        Self {
            next: AtomicU32::new(0),
            serving: AtomicU32::new(0),
            value: UnsafeCell::new(value),
        }
    }

    /// Waits for a turn.
    pub fn join(&self) -> Turn<'_, T> {
        let ticket = self.next.fetch_add(1, SeqCst);
        loop {
            match self.serving.load(SeqCst) {
                serving if serving == ticket => return Turn(self),
                serving => futex::wait(&self.serving, serving, None),
            }
        }
    }

    /// Waits until nobody has a turn and takes one, unless it `is_needless` by then.
    pub fn join_unless(&self, is_needless: impl Fn() -> bool) -> Option<Turn<'_, T>> {
        let mut backoff = Backoff::default();
        while !is_needless() {
            match self.try_join() {
                None => backoff.wait(),
                turn => return turn,
            }
        }
        None
    }

    /// Whether anyone is waiting behind the thread whose turn it is.
    pub fn is_awaited(&self) -> bool {
        let serving = self.serving.load(SeqCst);
        self.next.load(SeqCst).wrapping_sub(serving) > 1
    }

    /// Takes a turn if nobody has one.
    pub fn try_join(&self) -> Option<Turn<'_, T>> {
        let serving = self.serving.load(SeqCst);
        let taken = self
            .next
            .compare_exchange(serving, serving.wrapping_add(1), SeqCst, SeqCst);
        taken.is_ok().then(|| Turn(self))
    }
}

impl<T> ForkLock for FairMutex<T> {
    fn hold(&self) {
        std::mem::forget(self.join());
    }

    unsafe fn let_go(&self) {
        drop(Turn(self));
    }

    unsafe fn let_go_in_child(&self) {
        self.next.store(self.serving.load(SeqCst), SeqCst);
    }
}

/// Access to what a [`FairMutex`] guards.
pub struct Turn<'a, T>(&'a FairMutex<T>);

impl<T> Deref for Turn<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: it is this thread's turn.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Turn<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: it is this thread's turn.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        let serving = self.0.serving.fetch_add(1, SeqCst).wrapping_add(1);
        if self.0.next.load(SeqCst) != serving {
            futex::wake_all(&self.0.serving);
        }
    }
}
