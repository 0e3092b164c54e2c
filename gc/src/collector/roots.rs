//! Where the roots are.

use std::ops::Range;

use super::world::{Stopped, Thread};
use crate::os::modules::{Module, Modules};
use crate::os::tasks::ThreadId;
use crate::os::thread::{self, Descriptor};
use crate::runtime::Runtime;

/// Whose a range of roots is.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// A thread's stack, with its registers.
    Stack(ThreadId),
    /// A thread's thread-locals.
    ThreadLocals(ThreadId),
    /// The globals of the executable or a library.
    Globals(&'a Module<'a>),
    /// A range that the user added, or a `Root`.
    Added,
    /// A list of objects whose destructors are due.
    Due,
}

/// A thread that runs on a stack whose bounds are not known.
#[derive(Clone, Copy)]
pub struct UnknownStack(pub ThreadId);

/// The roots of a stopped world.
pub struct Roots<'a> {
    pub(super) runtime: &'a Runtime,
    pub(super) modules: &'a Modules,
    pub(super) stopped: &'a Stopped<'a>,
    /// Where the calling thread's own roots begin, if it is one of the program's.
    pub own_frame: Option<usize>,
}

impl Roots<'_> {
    fn threads(&self) -> impl Iterator<Item = Thread> {
        let own = self.own_frame.map(|frame| Thread {
            id: ThreadId::current(),
            descriptor: Descriptor::current(),
            frame,
            alternate_stack: thread::alternate_stack(),
        });
        own.into_iter().chain(self.stopped.threads())
    }

    /// Visits every range of roots. Each is readable while the world is stopped.
    pub fn for_each(
        &self,
        mut visit: impl FnMut(Origin<'_>, Range<usize>),
    ) -> Result<(), UnknownStack> {
        let added = self.runtime.root_ranges.lock();
        for Thread {
            id,
            descriptor,
            frame,
            alternate_stack,
        } in self.threads()
        {
            // Off its own stack, there is no telling how much of that a thread is using.
            if added.is_on_stack(frame) {
                visit(Origin::Stack(id), descriptor.whole_stack());
            } else if alternate_stack.contains(&frame) {
                visit(Origin::Stack(id), frame..alternate_stack.end);
                visit(Origin::Stack(id), descriptor.whole_stack());
            } else {
                visit(
                    Origin::Stack(id),
                    descriptor.stack_above(frame).ok_or(UnknownStack(id))?,
                );
            }
            visit(Origin::ThreadLocals(id), descriptor.static_locals());
        }
        self.modules.for_each(|module| {
            module
                .globals()
                .for_each(|range| visit(Origin::Globals(module), range));
            if let Some((number, size)) = module.thread_locals() {
                for thread in self.threads() {
                    thread
                        .descriptor
                        .dynamic_locals(number, size)
                        .into_iter()
                        .for_each(|range| visit(Origin::ThreadLocals(thread.id), range));
                }
            }
        });
        added.iter().for_each(|range| visit(Origin::Added, range));
        let due = self
            .runtime
            .caches
            .iter()
            .map(|cache| &cache.due)
            .chain([&self.runtime.shared_due]);
        due.for_each(|list| visit(Origin::Due, list.root()));
        Ok(())
    }
}
