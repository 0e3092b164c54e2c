//! Finishing, inside the stop signal's handler, the system call that the signal interrupted.
//!
//! The program then never sees `EINTR`. And for as long as the call lasts, the thread is *parked*: its
//! registers are on its stack and it runs none of the program, so later stops can pass it by.
//!
//! The program's own signals must interrupt the call as before, and their handlers do run the program.
//! A [`Tripwire`] shows whether one has begun, and [`super::gate`] holds new ones off during a stop.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::calls::{self, Timeout, Traits};
use super::frame::{self, CALLED_OFF, Call, Frame, HANDLER_RAN, Plan, Sighting, TRIPWIRE};
use super::memory::at;
use super::{arch, loader_tables, signal};

/// Where the frame of any handler that starts on a parked thread must land.
///
/// The thread lays it, stores `own` with `Release`, and only then lets signals in. That call and the closing
/// of the gate take one lock in the kernel, so a collector that still reads 0 has closed the gate in time.
#[derive(Default)]
pub struct Tripwire {
    /// 0 while the thread has yet to let signals in.
    own: AtomicUsize,
    alternate: AtomicUsize,
}

impl Tripwire {
    /// Whether the thread may have let signals in.
    pub fn is_laid(&self) -> bool {
        self.own.load(SeqCst) != 0
    }

    /// Whether a handler may have started since the thread was parked.
    ///
    /// # Safety
    /// The thread is parked, and cannot get past [`Parking::leave`].
    pub unsafe fn is_tripped(&self) -> bool {
        let own = self.own.load(SeqCst);
        // SAFETY: the thread's stacks are there while it is parked.
        own != 0 && unsafe { frame::is_tripped(own, self.alternate.load(SeqCst)) }
    }

    /// Starts to fetch what [`Self::is_tripped`] reads.
    pub fn prefetch(&self) {
        for start in [&self.own, &self.alternate].map(|start| start.load(SeqCst)) {
            arch::prefetch_range(start..start + TRIPWIRE);
        }
    }

    /// Prepares for an attempt, and returns the address of the part on the `alternate` stack.
    fn reset(&self, alternate: Range<usize>) -> usize {
        let top = alternate.end & !(size_of::<usize>() - 1);
        let start = if alternate.is_empty() {
            0
        } else {
            top - TRIPWIRE
        };
        if start != 0 {
            // SAFETY: the thread is not on that stack, so it is the kernel's to overwrite at any time.
            let bytes = unsafe { &mut *at::<[u8; TRIPWIRE]>(start) };
            if *bytes != [0; TRIPWIRE] {
                bytes.fill(0);
            }
        }
        self.own.store(0, SeqCst);
        self.alternate.store(start, SeqCst);
        start
    }
}

/// What a thread tells the collector around each attempt at its call.
pub trait Parking {
    /// The thread's own.
    fn tripwire(&self) -> &Tripwire;
    /// The thread is parked from now on.
    fn enter(&self);
    /// It is going back to the program. This may wait.
    fn leave(&self);
}

/// A call that the stop signal has interrupted.
pub struct Wait {
    call: Call,
    traits: Traits,
    /// Whether the kernel has wound it back, as it does for a handler with `SA_RESTART`.
    is_restarted: bool,
    since: Instant,
}

impl Wait {
    /// The call of the thread whose `frame` this is, if it can be finished. `sighting` is what it was
    /// last seen in, and `was_tripped` says that it was found with a handler on top of a parked call.
    pub fn of(
        frame: &mut Frame<'_>,
        sighting: Option<Sighting>,
        was_tripped: bool,
    ) -> Option<Self> {
        // Parking on top of a parked call would pile up frames.
        if frame.call_off_attempt(was_tripped) {
            return None;
        }
        let restarted = frame.restarted_call();
        if restarted.is_some() && loader_tables::cancels_by_address(frame.next()) {
            return None;
        }
        let call =
            restarted.or_else(|| frame.failed_call(sighting, loader_tables::c_library_code()))?;
        Some(Self {
            traits: calls::traits_of(&call)?,
            call,
            is_restarted: restarted.is_some(),
            since: Instant::now(),
        })
    }

    /// The part of `frame` that holds nothing of use. A call in the C library is inside a function call,
    /// which the wide vector registers do not survive. They are most of an idle thread's stack.
    pub fn dead_registers(&self, frame: &Frame<'_>) -> Range<usize> {
        let is_in_function = loader_tables::c_library_code().contains(&frame.next());
        if is_in_function {
            frame.wide_registers()
        } else {
            0..0
        }
    }

    /// Makes the call, and leaves its result in `frame`.
    ///
    /// A handler may leave by `longjmp`, and cancellation unwinds, so nothing here has a destructor.
    pub fn finish(self, frame: &mut Frame<'_>, parking: &impl Parking) {
        const INTERRUPTED: isize = -libc::EINTR as isize;
        let mut resumes = self.traits.can_resume && !self.is_restarted;
        let alternate =
            Some(frame.alternate_stack()).filter(|stack| !stack.contains(&frame.address()));
        let result = loop {
            let mut left = MaybeUninit::uninit();
            let call = match resumes {
                true => Call {
                    number: libc::SYS_restart_syscall,
                    ..self.call
                },
                false => self.repeated(&mut left),
            };
            let handler_interrupts =
                !self.is_restarted || signal::is_interruption_pending(frame.mask());
            let plan = Plan {
                call,
                // Such a call lets signals in by itself, so that none is taken before it waits.
                mask: if self.traits.sets_mask {
                    u64::MAX
                } else {
                    frame.mask()
                },
                all: u64::MAX,
                alternate: parking
                    .tripwire()
                    .reset(alternate.clone().unwrap_or_default()),
                own: &parking.tripwire().own,
            };
            match (parked(parking, &plan), std::mem::take(&mut resumes)) {
                (HANDLER_RAN, _) if handler_interrupts => break INTERRUPTED,
                (CALLED_OFF, _) if self.has_socket_timed_out() => break -libc::EAGAIN as isize,
                (HANDLER_RAN | CALLED_OFF, _) => {}
                // An emulator, or a seccomp filter.
                (error, true) if [libc::ENOSYS, libc::EPERM].contains(&(-error as c_int)) => {
                    if self.call.number == libc::SYS_restart_syscall {
                        break INTERRUPTED;
                    }
                }
                (result, _) => break result,
            }
        };
        let is_connecting =
            self.call.number == libc::SYS_connect && result == -libc::EALREADY as isize;
        let result = if is_connecting {
            -libc::EINPROGRESS as isize
        } else {
            result
        };
        frame.finish_call(self.is_restarted, result);
    }

    /// The call, less the time that it has waited here. It may point to `left`.
    fn repeated(&self, left: &mut MaybeUninit<libc::timespec>) -> Call {
        let (mut call, waited) = (self.call, self.since.elapsed());
        match self.traits.timeout {
            Timeout::Millis(index) => {
                if let Ok(millis) = u32::try_from(call.arguments[index] as c_int) {
                    call.arguments[index] =
                        (millis as usize).saturating_sub(waited.as_millis() as usize);
                }
            }
            // A call that is only about to be made has not had its pointers checked.
            Timeout::Span(index) if call.arguments[index] != 0 && !self.is_restarted => {
                // SAFETY: the kernel has read it for this call.
                let whole = unsafe { at::<libc::timespec>(call.arguments[index]).read_unaligned() };
                let rest = Duration::from_secs(whole.tv_sec as u64)
                    .saturating_add(Duration::from_nanos(whole.tv_nsec as u64))
                    .saturating_sub(waited);
                let left = left.write(libc::timespec {
                    tv_sec: rest.as_secs() as i64,
                    tv_nsec: rest.subsec_nanos().into(),
                });
                call.arguments[index] = std::ptr::from_mut(left).expose_provenance();
            }
            _ => {}
        }
        call
    }

    /// A socket's timeout starts afresh with each attempt, and another library's stops can make those many.
    fn has_socket_timed_out(&self) -> bool {
        let Timeout::Socket(option) = self.traits.timeout else {
            return false;
        };
        let mut limit = libc::timeval {
            tv_sec: 0,
            tv_usec: 0,
        };
        let (socket, mut len) = (
            self.call.arguments[0] as c_int,
            size_of_val(&limit) as libc::socklen_t,
        );
        // SAFETY: the kernel writes at most `len` bytes. If it fails, the limit stays 0, which is none.
        unsafe {
            libc::getsockopt(
                socket,
                libc::SOL_SOCKET,
                option,
                (&raw mut limit).cast(),
                &mut len,
            )
        };
        let limit =
            Duration::from_secs(limit.tv_sec as u64) + Duration::from_micros(limit.tv_usec as u64);
        !limit.is_zero() && self.since.elapsed() >= limit
    }
}

/// Makes one attempt. However the thread gets out of it, it passes through [`Parking::leave`]: glibc runs
/// this kind of clean-up handler for `longjmp` as well as for cancellation.
fn parked<P: Parking>(parking: &P, plan: &Plan<'_>) -> isize {
    type Buffer = MaybeUninit<[usize; 4]>;
    unsafe extern "C" {
        fn _pthread_cleanup_push(
            buffer: *mut Buffer,
            routine: extern "C" fn(*const c_void),
            argument: *const c_void,
        );
        fn _pthread_cleanup_pop(buffer: *mut Buffer, execute: c_int);
    }
    extern "C" fn leave<P: Parking>(parking: *const c_void) {
        // SAFETY: it is the argument below, whose frame has yet to be left.
        unsafe { &*parking.cast::<P>() }.leave();
    }
    let mut buffer = Buffer::uninit();
    // SAFETY: the buffer has the size of a `_pthread_cleanup_buffer`, and is popped below.
    unsafe { _pthread_cleanup_push(&mut buffer, leave::<P>, std::ptr::from_ref(parking).cast()) };
    parking.enter();
    // SAFETY: the program was making this call, and the stop signal's handler blocks all signals.
    let result = unsafe { frame::attempt(plan) };
    // SAFETY: it was pushed above.
    unsafe { _pthread_cleanup_pop(&mut buffer, 1) };
    result
}
