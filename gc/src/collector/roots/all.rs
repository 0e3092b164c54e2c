//! Where the roots are.

use std::ops::Range;

use super::{RootRanges, Stacks, Summaries, UnknownStack};
use crate::client;
use crate::local::Caches;
use crate::locks::Lock;
use crate::platform::memory::overlap;
use crate::platform::roots::{Module, readable_parts};
use crate::platform::stop::{Stopped, Thread};
use crate::platform::thread::ThreadId;

/// Whose a range of roots is.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// A thread's stack. The caller's has its registers too.
    Stack(ThreadId),
    /// The registers, or the innermost frames, of a stopped thread. A handle may have a piece in each.
    Stopped {
        thread: ThreadId,
        registers: &'a Range<usize>,
        frames: &'a Range<usize>,
        /// Whether marking may have read a summary instead.
        is_parked: bool,
    },
    /// The summary of a parked thread, or its frames, in which only whole words are then left to find.
    Summarised(ThreadId),
    /// A stack that is no thread's own, whether the user added it or it was found.
    Coroutine,
    /// What lies just below the caller's frame on such a stack. It is most likely the collector's own
    /// frames, which change during a stop, but may be the top of a neighbouring stack.
    BelowCaller,
    /// A thread's thread-locals.
    ThreadLocals(ThreadId),
    /// The globals of the executable or a library.
    Globals(&'a Module<'a>),
    /// A range that the user added, or a `Root`.
    Added,
    /// A list of objects whose destructors are due.
    Due,
}

impl Origin<'_> {
    /// Whether compiled code keeps its temporaries there, so that a handle may be in pieces.
    pub fn is_stack(self) -> bool {
        matches!(
            self,
            Self::Stack(_) | Self::Stopped { .. } | Self::Coroutine | Self::BelowCaller
        )
    }
}

/// What is known about roots between stops.
pub struct Sources {
    pub added: &'static Lock<RootRanges>,
    pub caches: &'static Caches,
    pub stacks: Lock<Stacks>,
    pub summaries: Lock<Summaries>,
}

/// The roots of a stopped world.
pub struct Roots<'a> {
    sources: &'a Sources,
    stopped: &'a Stopped<'a>,
    /// The calling thread, if it is one of the program's.
    caller: Option<Thread>,
    stacks: Result<(), UnknownStack>,
}

impl<'a> Roots<'a> {
    /// Finds them. `own_frame` is where the calling thread's begin, if it has any. Call it before the
    /// collector maps or unmaps anything in this stop.
    pub fn find(sources: &'a Sources, stopped: &'a Stopped<'a>, own_frame: Option<usize>) -> Self {
        let caller = own_frame.map(Thread::caller);
        let threads = || caller.iter().chain(stopped.threads());
        let declared = threads().filter_map(|thread| {
            let client = client::get().filter(|_| thread.is_astray())?;
            let is_main = thread.created_stack.is_empty();
            client.other_stack(thread.descriptor.address(), thread.frame, is_main)
        });
        let stacks = sources.stacks.lock().find(
            sources.added.lock().stacks().chain(declared),
            &stopped.modules,
            threads,
        );
        Self {
            sources,
            stopped,
            caller,
            stacks,
        }
    }

    fn threads(&self) -> impl Iterator<Item = &Thread> {
        self.caller.iter().chain(self.stopped.threads())
    }

    /// The part of `stack` that stays the same during a stop. A stack that is scanned whole also has
    /// the frames of the collector, or of a signal handler.
    pub fn still_part(&self, stack: Range<usize>) -> Range<usize> {
        let frames = self.threads().map(|thread| thread.frame);
        let highest = frames.filter(|frame| stack.contains(frame)).max();
        highest.unwrap_or(stack.start)..stack.end
    }

    /// Visits every range of roots. Each is readable while the world is stopped.
    pub fn for_each(
        &self,
        visit: impl FnMut(Origin<'_>, Range<usize>),
    ) -> Result<(), UnknownStack> {
        self.visit_with(Some(&mut self.sources.summaries.lock()), visit)
    }

    /// The same with no summaries, which is slower but tells where each word is.
    pub fn for_each_in_full(
        &self,
        visit: impl FnMut(Origin<'_>, Range<usize>),
    ) -> Result<(), UnknownStack> {
        self.visit_with(None, visit)
    }

    fn visit_with(
        &self,
        summaries: Option<&mut Summaries>,
        mut visit: impl FnMut(Origin<'_>, Range<usize>),
    ) -> Result<(), UnknownStack> {
        /// More than the collector's frames take.
        const DEPTH: usize = 64 << 10;
        self.stacks?;
        let Some(caller) = self.caller.as_ref().filter(|caller| caller.is_astray()) else {
            self.visit_all(summaries, &mut visit);
            return Ok(());
        };
        let below = caller.frame.saturating_sub(DEPTH)..caller.frame;
        self.visit_all(summaries, &mut |origin, range| {
            let part = overlap(&range, &below);
            if part.is_empty() {
                return visit(origin, range);
            }
            let above = match origin {
                Origin::Coroutine if part.end == caller.frame => Origin::Stack(caller.id),
                _ => origin,
            };
            visit(origin, range.start..part.start);
            visit(above, part.end..range.end);
            visit(Origin::BelowCaller, part);
        });
        Ok(())
    }

    fn visit_all(
        &self,
        mut summaries: Option<&mut Summaries>,
        visit: &mut dyn FnMut(Origin<'_>, Range<usize>),
    ) {
        let modules = &self.stopped.modules;
        let mut stacks = self.sources.stacks.lock();
        stacks.for_each(|range| visit(Origin::Coroutine, range));
        for thread in self.threads() {
            let Thread { id, descriptor, .. } = *thread;
            visit_stack(thread, &mut stacks, summaries.as_deref_mut(), visit);
            (modules.fixed_locals(descriptor))
                .for_each(|range| visit(Origin::ThreadLocals(id), range));
        }
        modules.for_each(|module| {
            // A stack in a static array may have a guard.
            let mut visit_globals =
                |range| readable_parts(range).for_each(|part| visit(Origin::Globals(module), part));
            module.globals().for_each(|range| match client::get() {
                Some(client) => client.filter_globals(module.path(), range, &mut visit_globals),
                None => visit_globals(range),
            });
            if let Some(block) = module.dynamic_locals() {
                for thread in self.threads() {
                    if let Some(range) = thread.descriptor.dynamic_locals(block) {
                        visit(Origin::ThreadLocals(thread.id), range);
                    }
                }
            }
        });
        let added = self.sources.added.lock();
        added.plain().for_each(|range| visit(Origin::Added, range));
        let due = self.sources.caches.queues();
        due.for_each(|list| visit(Origin::Due, list.root()));
    }
}

/// Visits a thread's registers, and what it uses of its own stack and its alternate one.
fn visit_stack(
    thread: &Thread,
    stacks: &mut Stacks,
    summaries: Option<&mut Summaries>,
    visit: &mut dyn FnMut(Origin<'_>, Range<usize>),
) {
    let (id, frame, registers) = (thread.id, thread.frame, &thread.registers);
    let is_on_alternate = thread.alternate_stack.contains(&frame);
    // A stack that the user added may be an array in one of the thread's frames.
    let own = (thread.stack_in_use()).filter(|_| !is_on_alternate && !stacks.contains(frame));
    let in_use = match own.clone() {
        Some(own) => own,
        None if is_on_alternate => frame..thread.alternate_stack.end,
        None if registers.is_empty() => 0..0,
        None => stacks.frames_from(frame),
    };
    let mut parts = readable_parts(in_use);
    if !registers.is_empty() {
        let frames = &parts.next().unwrap_or(frame..frame);
        let origin = Origin::Stopped {
            thread: id,
            registers,
            frames,
            is_parked: thread.parked.is_some(),
        };
        let (origin, registers) = match summaries.and_then(|all| all.of(thread, origin, frames)) {
            Some(summary) => (Origin::Summarised(id), summary),
            None => (origin, registers.clone()),
        };
        visit(origin, registers);
        visit(origin, frames.clone());
    }
    parts.for_each(|part| visit(Origin::Stack(id), part));
    // Off its own stack, there is no telling how much of that a thread is using.
    if own.is_none() {
        let whole = thread.descriptor.whole_stack();
        stacks.for_each_in(whole, |part| visit(Origin::Stack(id), part));
    }
}
