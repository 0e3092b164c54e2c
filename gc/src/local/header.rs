//! The header of an object that has a destructor.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::cache::{Cache, Owner};
use super::dropper::DROPS_ANYWHERE;
use crate::platform::memory::at;

/// Drops the value in the cell at this address. Its bytes stay, for whatever still borrows them.
pub type Destructor = unsafe fn(usize);

const DEAD: usize = 1 << (usize::BITS - 1);
const ABANDONED: usize = DEAD >> 1;
/// Beside the function, for [`Dropping::MakerOrDropper`].
const ANYWHERE: usize = DEAD >> 2;

/// Who may drop a new object. All but the first need its value to be `Send`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dropping {
    /// The thread that made it.
    Maker,
    /// That thread, or the dropper if that one has ended or leaves it waiting.
    MakerOrDropper,
    /// Any thread.
    Anyone,
}

/// The first 16 bytes of a droppable cell.
///
/// | State | `link` | `destructor` |
/// |---|---|---|
/// | not yet handed out | 0 | 0 |
/// | alive | its [`Owner`] | the function |
/// | due | the next due object | the function, and `DEAD` |
/// | dropped, or waiting for its value | 0 | `DEAD` |
/// | found unreachable after its thread ended | its [`Owner`] | the function, and `ABANDONED` |
///
/// `Relaxed` is enough. The collector reads only the headers of objects that nothing has reached since a
/// stop, and what it writes goes to the dropping thread through a finalization queue.
#[repr(C)]
pub struct Header {
    pub link: AtomicUsize,
    destructor: AtomicUsize,
}

impl Header {
    /// The header of the cell at `start`.
    ///
    /// # Safety
    /// That is an allocated, droppable cell, and stays one while the header is used.
    #[inline(always)]
    pub unsafe fn of<'a>(start: usize) -> &'a Self {
        // SAFETY: by the caller's promise.
        unsafe { &*at(start) }
    }

    /// Brings a new object to life. The calling thread is its maker.
    ///
    /// # Safety
    /// The calling thread has just allocated the cell, and the arguments are right for its value.
    #[inline(always)]
    pub unsafe fn arm(&self, destructor: Destructor, dropping: Dropping) {
        let (cache, shared) = (Cache::current(), dropping == Dropping::Anyone);
        let anywhere = usize::from(dropping == Dropping::MakerOrDropper) * ANYWHERE;
        cache.new_droppables.set(cache.new_droppables.get() + 1);
        cache
            .undropped
            .set(cache.undropped.get() + usize::from(!shared));
        let owner = if shared { Owner::ANY } else { cache.owner() };
        self.link.store(owner.0, Relaxed);
        // Last, so that a child forked meanwhile never drops half a value.
        self.destructor
            .store(destructor as usize | anywhere, Release);
    }

    /// Makes a new object one that is flagged dead at once, and waits only for `destructor`.
    pub fn arm_dead(&self, destructor: Destructor) {
        self.destructor.store(destructor as usize | DEAD, Relaxed);
    }

    /// Lets any thread drop the object, if it is alive.
    ///
    /// # Safety
    /// The value is `Send`, and the caller keeps the object reachable.
    pub unsafe fn share(&self) {
        let cache = Cache::current();
        // Another thread's count stays too high, which only makes its end more thorough.
        if self.owner().is_some() && self.link.swap(Owner::ANY.0, Relaxed) == cache.owner().0 {
            cache.undropped.set(cache.undropped.get() - 1);
        }
    }

    /// Whether the value must not be read: its destructor has run or is due, or it is not there yet.
    #[inline(always)]
    pub fn is_dead(&self) -> bool {
        self.destructor.load(Relaxed) & DEAD != 0
    }

    /// Whether a collection has found the object unreachable, even if nobody is left to drop it.
    #[inline(always)]
    pub fn was_unreachable(&self) -> bool {
        self.destructor.load(Relaxed) & (DEAD | ABANDONED) != 0
    }

    /// Who is to drop the object, if it is alive.
    #[inline]
    pub fn owner(&self) -> Option<Owner> {
        (1..DEAD)
            .contains(&self.destructor.load(Relaxed))
            .then(|| Owner(self.link.load(Relaxed)))
    }

    /// Whether the dropper may stand in for that thread.
    #[inline(always)]
    pub fn drops_anywhere(&self) -> bool {
        DROPS_ANYWHERE && self.destructor.load(Relaxed) & ANYWHERE != 0
    }

    /// Makes every `deref` of the object panic from now on.
    #[inline]
    pub fn flag_dead(&self) {
        self.destructor
            .store(self.destructor.load(Relaxed) | DEAD, Relaxed);
    }

    /// Records the death of an object whose thread has ended. Its value stays fit to be read.
    pub fn flag_abandoned(&self) {
        self.destructor
            .store(self.destructor.load(Relaxed) | ABANDONED, Relaxed);
    }

    /// Takes the destructor of a due object, which leaves it in the state "dropped".
    #[inline]
    pub fn disarm(&self) -> Destructor {
        let destructor = self.destructor.load(Relaxed) & !(DEAD | ANYWHERE);
        self.destructor.store(DEAD, Relaxed);
        self.link.store(0, Relaxed);
        // SAFETY: a due object was armed with a function of this type.
        unsafe { std::mem::transmute::<*const (), Destructor>(at::<()>(destructor)) }
    }
}
