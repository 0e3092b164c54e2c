//! The two sorts of fault that the collector expects, and the handler that deals with them.
//!
//! One is its own look at memory that may be protected or gone. The other is any thread's use of pages in
//! the moment in which they are being discarded. All other exceptions go on to the program's handlers.

use std::arch::naked_asm;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use windows_sys::Win32::Foundation::{EXCEPTION_ACCESS_VIOLATION, EXCEPTION_GUARD_PAGE};
use windows_sys::Win32::System::Diagnostics::Debug::*;
use windows_sys::Win32::System::Memory::{PAGE_GUARD, PAGE_READWRITE, VirtualProtect};

use super::pages::region_at;
use super::thread::preserving_errno;
use crate::platform::critical::Critical;
use crate::platform::futex::Backoff;
use crate::platform::memory::{PAGE, at};

/// Goes up when a discard begins and when it ends, so it is odd during one.
static DISCARDS: AtomicUsize = AtomicUsize::new(0);
/// Where the reservation starts that has had pages discarded.
static RESERVATION: AtomicUsize = AtomicUsize::new(0);

pub fn prepare() {
    // SAFETY: the handler stays loaded.
    unsafe { AddVectoredExceptionHandler(1, Some(handle)) };
}

/// Runs `discard`, which closes the pages at `start` and opens them again. A thread that touches them
/// meanwhile waits.
pub fn while_closed<R>(start: usize, discard: impl FnOnce() -> R) -> R {
    if RESERVATION.load(SeqCst) == 0 {
        super::prepare();
        RESERVATION.store(
            region_at(start).map_or(0, |region| region.allocation),
            SeqCst,
        );
    }
    // A stop that reads those pages would wait for ever, if it had suspended this thread.
    let _critical = Critical::enter();
    let begin = |count: usize| count.is_multiple_of(2).then_some(count + 1);
    let mut backoff = Backoff::default();
    while DISCARDS.try_update(SeqCst, SeqCst, begin).is_err() {
        backoff.wait();
    }
    let result = discard();
    DISCARDS.fetch_add(1, SeqCst);
    result
}

/// Whether `address` is in the collector's reservation, and open once no discard is under way.
fn has_reopened(address: usize) -> bool {
    let mut backoff = Backoff::default();
    loop {
        let (before, reservation) = (DISCARDS.load(SeqCst), RESERVATION.load(SeqCst));
        match region_at(address)
            .filter(|region| reservation != 0 && region.allocation == reservation)
        {
            None => return false,
            Some(region) if region.access == Some(PAGE_READWRITE) => return true,
            Some(_) if before % 2 == 0 && DISCARDS.load(SeqCst) == before => return false,
            Some(_) => backoff.wait(),
        }
    }
}

/// Copies the aligned words at `start`, and returns whether they could all be read.
pub fn copy(start: usize, words: &mut [usize]) -> bool {
    // SAFETY: it writes only to `words`, and the handler ends it at a fault.
    unsafe { copy_until_fault(words.as_mut_ptr(), start, 0, words.len()) == 0 }
}

/// The aligned word at `address`, if it can be read.
pub fn word_at(address: usize) -> Option<usize> {
    let mut word = [0];
    // No memory is ever that low, and a debugger would show each fault.
    (address >= PAGE && copy(address, &mut word)).then_some(word[0])
}

/// Whether all of `range` can be read now.
pub fn is_readable(range: &Range<usize>) -> bool {
    let mut pages = (range.start & !(PAGE - 1)..range.end).step_by(PAGE);
    pages.all(|page| word_at(page).is_some())
}

/// Returns how many words are left. The calling convention puts the arguments where the first instruction
/// wants them.
#[unsafe(naked)]
unsafe extern "sysv64" fn copy_until_fault(
    to: *mut usize,
    from: usize,
    _: usize,
    words: usize,
) -> usize {
    naked_asm!("rep movsq", "mov rax, rcx", "ret")
}

unsafe extern "system" fn handle(exception: *mut EXCEPTION_POINTERS) -> i32 {
    /// The length of `rep movsq`.
    const INSTRUCTION: u64 = 3;
    const EXECUTING: usize = 8;
    // SAFETY: the system passes the exception and the thread's registers, which a handler may change.
    let (record, registers) = unsafe {
        (
            &*(*exception).ExceptionRecord,
            &mut *(*exception).ContextRecord,
        )
    };
    let [access, address, ..] = record.ExceptionInformation;
    let is_copying = registers.Rip as usize == (copy_until_fault as *const ()).addr();
    let is_handled = preserving_errno(|| match record.ExceptionCode {
        EXCEPTION_ACCESS_VIOLATION if access != EXECUTING && has_reopened(address) => true,
        EXCEPTION_ACCESS_VIOLATION | EXCEPTION_GUARD_PAGE if is_copying => {
            if record.ExceptionCode == EXCEPTION_GUARD_PAGE {
                restore_guard(address);
            }
            registers.Rip += INSTRUCTION;
            true
        }
        _ => false,
    });
    match is_handled {
        true => EXCEPTION_CONTINUE_EXECUTION,
        false => EXCEPTION_CONTINUE_SEARCH,
    }
}

/// A guard lasts for only one fault.
fn restore_guard(address: usize) {
    if let Some(access) = region_at(address).and_then(|region| region.access) {
        // SAFETY: the page is put back as its owner had it.
        unsafe { VirtualProtect(at(address), 1, access | PAGE_GUARD, &mut 0) };
    }
}
