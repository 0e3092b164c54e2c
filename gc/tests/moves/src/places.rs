//! Where a case runs, and who collects meanwhile.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::sync::{Barrier, LazyLock};
use std::{ptr, thread};

/// Where the value waits during a collection.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// On the thread that collects.
    Collector,
    /// On a thread that another has stopped.
    Stopped,
    /// On the stack of a parked coroutine.
    Coroutine,
}

thread_local! {
    /// The context that [`switch`] goes to.
    static OTHER: Cell<*const libc::ucontext_t> = const { Cell::new(ptr::null()) };
    /// What the coroutine has yet to finish.
    static BODY: Cell<Option<fn()>> = const { Cell::new(None) };
}

impl Place {
    pub const ALL: [Self; 3] = [Self::Collector, Self::Stopped, Self::Coroutine];

    /// Runs `body`, which calls [`Self::collect`].
    pub fn run(self, body: fn()) {
        match self {
            Self::Collector | Self::Stopped => body(),
            Self::Coroutine => run_coroutine(body),
        }
    }

    /// Has a collection done.
    pub fn collect(self) {
        static MEETING: LazyLock<Barrier> = LazyLock::new(|| {
            thread::spawn(|| {
                loop {
                    MEETING.wait();
                    besom::collect();
                    MEETING.wait();
                }
            });
            Barrier::new(2)
        });
        match self {
            Self::Collector => besom::collect(),
            Self::Stopped => (0..2).for_each(|_| _ = MEETING.wait()),
            Self::Coroutine => switch(),
        }
    }
}

/// Goes from the thread's own stack to its coroutine, or back. Registers are saved on the stack
/// that is left.
#[inline(never)]
fn switch() {
    let mut here = MaybeUninit::zeroed();
    let other = OTHER.replace(here.as_ptr());
    // SAFETY: `other` was made by `run_coroutine`, or saved by a call that has not returned.
    assert_eq!(unsafe { libc::swapcontext(here.as_mut_ptr(), other) }, 0);
}

/// Runs `body` on a new stack, and collects each time that it switches back.
fn run_coroutine(body: fn()) {
    const BYTES: usize = 128 << 10;
    extern "C" fn start() {
        BODY.get().inspect(|body| body());
        BODY.set(None);
        switch();
    }
    // Bytes, so that it is scanned only as a stack.
    let mut stack = vec![0u8; BYTES];
    // SAFETY: the stack outlives the range, and the context is filled in before it is used.
    let (_range, context) = unsafe {
        let mut context = Box::<libc::ucontext_t>::new_zeroed().assume_init();
        assert_eq!(libc::getcontext(&mut *context), 0);
        context.uc_stack.ss_sp = stack.as_mut_ptr().cast();
        context.uc_stack.ss_size = BYTES;
        libc::makecontext(&mut *context, start, 0);
        (besom::add_stack(stack.as_ptr(), BYTES), context)
    };
    BODY.set(Some(body));
    OTHER.set(&*context);
    switch();
    while BODY.get().is_some() {
        besom::collect();
        switch();
    }
}

/// Runs `body`, which must not allocate, with a collection after each of its instructions.
#[cfg(target_arch = "x86_64")]
#[inline(never)]
pub fn stepping(body: &mut dyn FnMut()) {
    use std::arch::asm;

    extern "C" fn on_trap(_: libc::c_int) {
        crate::trial::pause();
    }
    // SAFETY: the handler interrupts only `body`, so it may do anything. The two blocks set and clear
    // the processor's trap flag.
    unsafe {
        libc::signal(libc::SIGTRAP, on_trap as extern "C" fn(_) as usize);
        asm!("pushfq", "or qword ptr [rsp], 0x100", "popfq");
        body();
        asm!("pushfq", "and qword ptr [rsp], ~0x100", "popfq");
    }
}

/// A program cannot step itself on this processor, so there is one collection, afterwards.
#[cfg(not(target_arch = "x86_64"))]
pub fn stepping(body: &mut dyn FnMut()) {
    body();
    crate::trial::pause();
}
