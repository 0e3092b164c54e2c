//! Stacks that the program makes and switches to by itself.

use std::cell::Cell;
use std::sync::Barrier;
use std::{mem, ptr, thread};

use besom::RootRange;

use crate::harness::Case;
use crate::support::{
    Canary, assert_canaries_die, assert_canaries_live, churn, holding_canaries, os,
};

pub fn cases() -> Vec<Case> {
    vec![
        case!(parked_stack_is_scanned_until_it_is_removed),
        case!(collection_starts_on_a_registered_stack),
        case!(collection_starts_on_a_registered_stack_of_another_thread),
        case!(thread_is_stopped_on_a_registered_stack),
        case!(collection_on_an_unknown_stack_is_skipped).prints("unknown stack"),
        case!(thread_stopped_on_an_unknown_stack_skips_it).prints("unknown stack"),
    ]
}

thread_local! {
    /// The context that [`switch`] goes to.
    static OTHER: Cell<*const libc::ucontext_t> = const { Cell::new(ptr::null()) };
}

/// Goes from the thread's own stack to its coroutine, or back. Registers are saved on the stack
/// that is left.
fn switch() {
    let mut here = mem::MaybeUninit::uninit();
    let other = OTHER.replace(here.as_ptr());
    // SAFETY: `other` was saved by `start`, or by a call of this function that has not returned.
    os::succeed(unsafe { libc::swapcontext(here.as_mut_ptr(), other) });
}

struct Stack(&'static mut [usize]);

impl Stack {
    fn new() -> Self {
        Self(os::map_words(1 << 16))
    }

    fn register(&self) -> RootRange {
        // SAFETY: the memory is never unmapped.
        unsafe { besom::add_stack(self.0.as_ptr().cast(), size_of_val(self.0)) }
    }

    /// Runs `body` on this stack until it calls [`switch`]. It must not return.
    fn start(&mut self, body: extern "C" fn()) {
        // SAFETY: the context is filled in before use, and outlives the switch to it.
        unsafe {
            let mut context: libc::ucontext_t = mem::zeroed();
            os::succeed(libc::getcontext(&mut context));
            context.uc_stack.ss_sp = self.0.as_mut_ptr().cast();
            context.uc_stack.ss_size = size_of_val(self.0);
            libc::makecontext(&mut context, body, 0);
            OTHER.set(&context);
            switch();
        }
    }
}

fn parked_stack_is_scanned_until_it_is_removed() {
    extern "C" fn body() {
        holding_canaries(switch);
        holding_canaries(switch);
    }
    let mut stack = Stack::new();
    let range = stack.register();
    stack.start(body);
    assert_canaries_live();
    switch();
    drop(range);
    assert_canaries_die();
}

fn collection_starts_on_a_registered_stack() {
    extern "C" fn body() {
        holding_canaries(assert_canaries_live);
        switch();
    }
    let mut stack = Stack::new();
    let _range = stack.register();
    holding_canaries(|| stack.start(body));
}

fn collection_starts_on_a_registered_stack_of_another_thread() {
    thread::spawn(collection_starts_on_a_registered_stack)
        .join()
        .unwrap();
}

static MEETING: Barrier = Barrier::new(2);

/// Runs `body` while another thread waits on `stack`, with canaries there and on its own.
fn while_a_thread_waits_on(mut stack: Stack, body: fn()) {
    extern "C" fn wait() {
        holding_canaries(|| {
            MEETING.wait();
            MEETING.wait();
        });
        switch();
    }
    let thread = thread::spawn(move || holding_canaries(|| stack.start(wait)));
    MEETING.wait();
    body();
    MEETING.wait();
    thread.join().unwrap();
}

fn thread_is_stopped_on_a_registered_stack() {
    let stack = Stack::new();
    let _range = stack.register();
    while_a_thread_waits_on(stack, assert_canaries_live);
}

fn assert_collection_is_skipped() {
    besom::collect();
    churn();
    assert_eq!((besom::stats().collections, Canary::dropped()), (0, 0));
}

fn collection_on_an_unknown_stack_is_skipped() {
    extern "C" fn body() {
        holding_canaries(assert_collection_is_skipped);
        switch();
    }
    Stack::new().start(body);
    assert_canaries_die();
}

fn thread_stopped_on_an_unknown_stack_skips_it() {
    while_a_thread_waits_on(Stack::new(), assert_collection_is_skipped);
    assert_canaries_die();
}
