//! The stacks that are no thread's own: those of coroutines, and those that a deep recursion grows into.
//!
//! The user may have added some. The system is asked for the others in each stop, when they cannot change.
//! It is told what is known to be something else, so the cost does not grow with the number of threads.

use std::ops::Range;

use crate::client;
use crate::platform::memory::Reservation;
use crate::platform::roots::{MemoryMap, Modules, Ranges, UnknownStack};
use crate::platform::stop::Thread;
use crate::platform::{extra, own_threads, page};

/// The stacks as of the present stop.
pub struct Stacks {
    map: MemoryMap,
    reserved: [Range<usize>; 2],
    /// Memory that need not be looked into.
    known: Ranges,
    found: Ranges,
    /// Whether a thread has been seen on a stack with no guard. Any of C's memory may then be another.
    has_unguarded: bool,
}

impl Stacks {
    /// For a heap at these addresses.
    pub fn new(reservation: &mut Reservation, heap: Range<usize>) -> Self {
        let mut ranges = || Ranges::new(reservation, heap.len() / (32 << 10));
        Self {
            map: MemoryMap::open(),
            known: ranges(),
            found: ranges(),
            reserved: [reservation.whole(), heap],
            has_unguarded: false,
        }
    }

    /// For a forked child, whose inherited descriptors describe its parent.
    pub fn forget_parent(&mut self) {
        self.map = MemoryMap::default();
    }

    /// Finds the stacks, given those that the user has `added`. The world must be stopped.
    pub fn find<'a, T: Iterator<Item = &'a Thread>>(
        &mut self,
        added: impl Iterator<Item = Range<usize>>,
        modules: &Modules,
        threads: impl Fn() -> T,
    ) -> Result<(), UnknownStack> {
        self.known.truncate(0);
        self.found.truncate(0);
        for stack in added {
            self.known.add(stack)?;
        }
        self.known.merge();
        self.map.add_writable(&self.known, &mut self.found)?;
        // A client declares its stacks. Any other memory that looks like one would only keep garbage.
        let is_known = |thread: &Thread| !thread.is_astray() || self.found.covers(thread.frame);
        if client::get().is_some() && threads().all(is_known) {
            return Ok(());
        }
        for range in own_threads::stacks().chain(self.reserved.clone()) {
            self.known.add(range)?;
        }
        let mut has_strays = false;
        for thread in threads() {
            has_strays |= thread.is_astray();
            self.known.add(thread.created_stack.clone())?;
            self.known.add(thread.alternate_stack.clone())?;
        }
        // Their globals are scanned anyway, and need looking into only for a thread that may run there.
        if !has_strays && !self.has_unguarded {
            modules.for_each(|module| module.pages().for_each(|pages| _ = self.known.add(pages)));
        }
        self.known.merge();
        loop {
            extra().find_stacks(
                &mut self.map,
                &self.known,
                &mut self.found,
                self.has_unguarded,
            )?;
            self.found.merge();
            let is_lost = |thread: &&Thread| thread.is_astray() && !self.found.covers(thread.frame);
            match has_strays.then(|| threads().find(is_lost)).flatten() {
                None => return Ok(()),
                // A block of our own heap shows in no list, and nor would others like it.
                Some(thread) if self.has_unguarded || self.known.covers(thread.frame) => {
                    return Err(UnknownStack::Under(thread.id));
                }
                Some(_) => self.has_unguarded = true,
            }
        }
    }

    /// Whether `address` is on one of them.
    pub fn contains(&self, address: usize) -> bool {
        self.found.covers(address)
    }

    /// The innermost frames of a thread that runs on one of them, from its lowest address in use.
    pub fn frames_from(&self, address: usize) -> Range<usize> {
        /// Pieces of handles are not matched from further apart.
        const NEAR: usize = 16 << 10;
        let stack = self.found.above(address).next();
        let end = stack.map_or(0, |stack| stack.end);
        address..end.min((address + NEAR).next_multiple_of(page::kernel_size()))
    }

    /// Visits the parts of the stacks that may hold something.
    pub fn for_each(&mut self, mut visit: impl FnMut(Range<usize>)) {
        for stack in self.found.above(0) {
            self.map.for_each_used(stack, &mut visit);
        }
    }

    /// Does the same for one other stack.
    pub fn for_each_in(&mut self, stack: Range<usize>, visit: impl FnMut(Range<usize>)) {
        self.map.for_each_used(stack, visit);
    }
}
