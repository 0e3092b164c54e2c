//! The signal that stops a thread.
//!
//! It is one that the C library keeps to tell threads of a change of user id. `pthread_sigmask` refuses to
//! block it and `sigaction` refuses to take it over, so a program that blocks "all" signals can still be
//! stopped. Ours are told apart by a tag, and the rest go on to the handler that was there before: the C
//! library's, or that of another library's collector.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use libc::{SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};

use super::c_library::SIGNAL;
use super::tasks::ThreadId;
use super::wait::{self, Frame, Sighting};
use super::{checked, modules, thread};

/// `execve` keeps pending signals but not their handlers, so one of ours would kill the new program. The
/// only ones that it discards are those that say that they come from a timer.
const CODE: c_int = libc::SI_TIMER;
const SA_RESTORER: u64 = 0x0400_0000;
/// The signals that a thread brings on itself. Blocking one makes it fatal.
pub const FAULTS: [c_int; 6] = [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS];

/// Is given what was passed to [`send`], and the thread's registers.
pub type Handler = fn(usize, Sighting, Frame<'_>);

/// Cancelling a thread unwinds through its handlers.
type RawHandler = extern "C-unwind" fn(c_int, *const c_void, *mut c_void);

static HANDLER: OnceLock<Handler> = OnceLock::new();
const INSTALLING: usize = usize::MAX;
/// The handler that was there before ours.
static DISPLACED: AtomicUsize = AtomicUsize::new(libc::SIG_DFL);
/// Set when a signal from [`is_passed_on`] arrives. Its address is that signal's tag.
static PROBE_HAS_ARRIVED: AtomicBool = AtomicBool::new(false);

/// The set that holds only `signal`.
const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

fn faults() -> u64 {
    FAULTS.map(bit).iter().sum()
}

/// The signals in `set`.
fn members(set: u64) -> impl Iterator<Item = c_int> {
    (1..=64).filter(move |&signal| set & bit(signal) != 0)
}

/// The kernel's `struct sigaction`. The C library's functions would refuse its own signals.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Action {
    handler: usize,
    flags: u64,
    restorer: usize,
    mask: u64,
}

impl Action {
    fn of(signal: c_int) -> Self {
        Self::exchange(signal, None)
    }

    /// Returns the action that it replaces.
    fn install(self, signal: c_int) -> Self {
        Self::exchange(signal, Some(&self))
    }

    fn exchange(signal: c_int, new: Option<&Self>) -> Self {
        let new = new.map_or(std::ptr::null(), std::ptr::from_ref);
        let mut old = Self::default();
        // SAFETY: `Action` has the kernel's layout, with a mask of 8 bytes.
        unsafe { libc::syscall(libc::SYS_rt_sigaction, signal, new, &raw mut old, 8usize) };
        old
    }

    fn has_handler(self) -> bool {
        ![libc::SIG_DFL, libc::SIG_IGN].contains(&self.handler)
    }
}

/// The kernel's `siginfo_t`. Of a queued signal's, it passes on all but the `rest`.
#[repr(C)]
#[derive(Default)]
struct Info {
    signal: c_int,
    errno: c_int,
    code: c_int,
    padding: c_int,
    ticket: usize,
    tag: usize,
    sighting: Sighting,
    rest: [usize; 10],
}
const _: () = assert!(size_of::<Info>() == size_of::<libc::siginfo_t>());

/// It differs between two libraries that each have a collector.
fn tag() -> usize {
    (&raw const DISPLACED).addr()
}

fn probe_tag() -> usize {
    (&raw const PROBE_HAS_ARRIVED).addr()
}

/// Makes sure that `handler` receives the signal, and returns whether it did not until now. The C library may
/// replace it, so call this before each round of signals.
pub fn install(handler: Handler) -> bool {
    let is_first = HANDLER.set(handler).is_ok();
    let restorer = wait::restorer();
    // Valgrind would go on using an alternate stack that an ending thread has disabled and unmapped.
    let stack = if modules::is_under_valgrind() {
        0
    } else {
        libc::SA_ONSTACK
    };
    let flags = libc::SA_SIGINFO | libc::SA_RESTART | stack;
    let ours = Action {
        handler: receive as RawHandler as usize,
        flags: flags as u64 | restorer.map_or(0, |_| SA_RESTORER),
        restorer: restorer.unwrap_or(0),
        // A stopped thread must not run the program's own handlers.
        mask: u64::MAX,
    };
    // Displacing a handler that passes signals on to ours would make a circle.
    let current = Action::of(SIGNAL);
    let is_needed =
        current.handler != ours.handler && (is_first || !current.has_handler() || !is_passed_on());
    if is_needed {
        let _signals = Blocked::all();
        DISPLACED.store(INSTALLING, Ordering::Release);
        DISPLACED.store(ours.install(SIGNAL).handler, Ordering::Release);
    }
    is_needed
}

/// Whether another's handler passes the signal on to ours. It no longer does if the C library has removed
/// both, and only the other has come back. A signal that a thread sends itself arrives before the call returns.
fn is_passed_on() -> bool {
    PROBE_HAS_ARRIVED.store(false, Ordering::SeqCst);
    let mask = change_mask(libc::SIG_UNBLOCK, bit(SIGNAL));
    let sent = send_tagged(ThreadId::current(), 0, Sighting::default(), probe_tag());
    change_mask(libc::SIG_SETMASK, mask);
    // If the queue of signals is full, the next try asks again.
    sent.is_err() || PROBE_HAS_ARRIVED.load(Ordering::SeqCst)
}

/// Interrupts `thread`. The error is an `errno`.
pub fn send(thread: ThreadId, ticket: usize, sighting: Sighting) -> Result<(), i32> {
    send_tagged(thread, ticket, sighting, tag())
}

fn send_tagged(thread: ThreadId, ticket: usize, sighting: Sighting, tag: usize) -> Result<(), i32> {
    let info = Info {
        signal: SIGNAL,
        code: CODE,
        ticket,
        tag,
        sighting,
        ..Info::default()
    };
    let (process, call) = (std::process::id(), libc::SYS_rt_tgsigqueueinfo);
    // SAFETY: `Info` has the kernel's layout.
    checked(unsafe { libc::syscall(call, process, thread.0, SIGNAL, &raw const info) }).map(drop)
}

extern "C-unwind" fn receive(signal: c_int, raw_info: *const c_void, context: *mut c_void) {
    // SAFETY: the kernel passes the signal's description.
    let info = unsafe { &*raw_info.cast::<Info>() };
    if info.code == CODE && info.tag == probe_tag() {
        return PROBE_HAS_ARRIVED.store(true, Ordering::SeqCst);
    }
    if info.code == CODE && info.tag == tag() {
        // SAFETY: and the interrupted context, which is the handler's to change.
        let context = unsafe { &mut *context.cast() };
        if let Some(&handler) = HANDLER.get() {
            thread::preserving_errno(|| handler(info.ticket, info.sighting, Frame(context)));
        }
        Frame(context).depart();
        return;
    }
    // The C library may have put its handler there just before ours, and be waiting for this signal.
    let displaced = loop {
        match DISPLACED.load(Ordering::Acquire) {
            INSTALLING => std::thread::yield_now(),
            displaced => break displaced,
        }
    };
    if displaced != libc::SIG_DFL && displaced != libc::SIG_IGN {
        // SAFETY: it was installed as this signal's handler.
        let displaced = unsafe { std::mem::transmute::<usize, RawHandler>(displaced) };
        displaced(signal, raw_info, context);
    }
}

/// Whether the program has a handler that may start on a sleeping thread. glibc's for cancellation counts.
pub fn has_asynchronous_handler() -> bool {
    members(!(faults() | bit(SIGNAL))).any(|signal| Action::of(signal).has_handler())
}

/// What the handlers of the signals that are waiting do to a call that can be restarted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum HandlerEffect {
    Restarting,
    Interrupting,
}

/// That, if a signal of the program's with a handler is waiting, and is not in `mask`.
pub fn pending(mask: u64) -> Option<HandlerEffect> {
    let mut pending = 0u64;
    // SAFETY: the kernel's set is 8 bytes.
    unsafe { libc::syscall(libc::SYS_rt_sigpending, &raw mut pending, 8usize) };
    let actions = members(pending & !mask & !bit(SIGNAL)).map(Action::of);
    let effect = |action: Action| match action.flags & libc::SA_RESTART as u64 {
        0 => HandlerEffect::Interrupting,
        _ => HandlerEffect::Restarting,
    };
    actions
        .filter(|action| action.has_handler())
        .map(effect)
        .max()
}

/// While this exists, the calling thread runs no handler, and no other library's collector can stop it.
pub struct Blocked(u64);

impl Blocked {
    /// Blocks all signals but faults.
    pub fn all() -> Self {
        Self(change_mask(libc::SIG_BLOCK, !faults()))
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        change_mask(libc::SIG_SETMASK, self.0);
    }
}

fn change_mask(how: c_int, set: u64) -> u64 {
    let mut before = 0u64;
    // SAFETY: the kernel's sets are 8 bytes.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            how,
            &raw const set,
            &raw mut before,
            8usize,
        )
    };
    before
}
