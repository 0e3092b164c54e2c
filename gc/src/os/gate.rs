//! Holding off the program's signal handlers during a stop.
//!
//! A parked thread takes signals, since they have to interrupt its call. So while the world is stopped,
//! each handler is replaced by one that first waits for the stop to end. The program is not running,
//! and cannot see that.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use super::signal::{self, Action, FAULTS, RawHandler, SIGNAL, bit};
use super::{futex, thread};

const OPEN: u32 = 0;
const CLOSED: u32 = 1;

static STATE: AtomicU32 = AtomicU32::new(OPEN);
static HANDLERS: [AtomicUsize; 65] = [const { AtomicUsize::new(0) }; _];

/// While this exists, no handler of the program's gets to start.
pub struct Gate {
    replaced: u64,
}

impl Gate {
    /// Every other thread must be stopped or parked, and the caller must have blocked its signals.
    pub fn close() -> Self {
        STATE.store(CLOSED, SeqCst);
        // A thread that waits causes no fault, and one that works for the collector must not wait.
        let exempt = FAULTS | bit(SIGNAL) | bit(libc::SIGKILL) | bit(libc::SIGSTOP);
        let mut replaced = 0;
        for signal in signal::members(!exempt) {
            let action = Action::of(signal);
            if action.has_handler() {
                HANDLERS[signal as usize].store(action.handler, SeqCst);
                action
                    .with_handler(wait_at_gate as RawHandler as usize)
                    .install(signal);
                replaced |= bit(signal);
            }
        }
        Self { replaced }
    }

    /// Whether the program has any such handler.
    pub fn holds_any(&self) -> bool {
        self.replaced != 0
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        for signal in signal::members(self.replaced) {
            // A handler with `SA_RESETHAND` is gone once its signal has come.
            let action = Action::of(signal);
            if action.has_handler() {
                let found = action
                    .with_handler(HANDLERS[signal as usize].load(SeqCst))
                    .install(signal);
                if !found.has_handler() {
                    found.install(signal);
                }
            }
        }
        STATE.store(OPEN, SeqCst);
        if self.replaced != 0 {
            futex::wake_all(&STATE);
        }
    }
}

extern "C-unwind" fn wait_at_gate(signal: c_int, info: *const c_void, context: *mut c_void) {
    let handler = HANDLERS[signal as usize].load(SeqCst);
    thread::preserving_errno(|| {
        while STATE.load(SeqCst) == CLOSED {
            futex::wait(&STATE, CLOSED, None);
        }
    });
    // SAFETY: it was installed as this signal's handler. One that takes fewer arguments ignores the rest.
    let handler = unsafe { std::mem::transmute::<usize, RawHandler>(handler) };
    handler(signal, info, context);
}
