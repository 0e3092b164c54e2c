//! Reading memory that the program may have protected, without a fault.

use std::ops::Range;

use super::errno;
use super::fd::{self, KeptFd};
use crate::platform::arch::{WORD, load_word};
use crate::platform::memory::{PAGE, at};
use crate::platform::page;

/// Whether all of `range` can be read now. Before Linux 5.14 the answer is always no.
pub fn is_readable(range: &Range<usize>) -> bool {
    let start = range.start & !(page::kernel_size() - 1);
    // SAFETY: it only takes the faults that reading would.
    unsafe { libc::madvise(at(start), range.end - start, libc::MADV_POPULATE_READ) == 0 }
}

/// The parts of `range` that can be read, which is all of it but for guard pages. One that `madvise` has
/// made looks like any other page in the list of mappings. The world must be stopped.
pub fn readable_parts(mut range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let size = page::kernel_size();
    let has_whole_page = range.start.next_multiple_of(size) + size <= range.end;
    let is_all = !has_whole_page || is_readable(&range);
    std::iter::from_fn(move || {
        let next_page = |address: &usize| Some((address + 1).next_multiple_of(size));
        let end = range.end;
        let mut pages =
            std::iter::successors(Some(range.start), next_page).take_while(|&at| at < end);
        let is_readable = |address: &usize| can_read(address & !(size - 1));
        let start = pages.find(|page| is_all || is_readable(page))?;
        range.start = match is_all {
            true => end,
            false => pages.find(|page| !is_readable(page)).unwrap_or(end),
        };
        Some(start..range.start)
    })
}

/// The words at an `address` that a system call was given. What cannot be had reads as zero.
pub fn words<const N: usize>(address: usize) -> [usize; N] {
    let mut words = [0; N];
    // SAFETY: a thread that waits in the call needs them to stay as they are.
    unsafe { copy(address, &mut words) };
    words
}

/// Writes a `timespec` or a `timeval` to `address`, unless that is read-only.
///
/// # Safety
/// Nothing else uses it.
pub unsafe fn store_time(address: usize, seconds: u64, units: u32) -> Option<()> {
    // SAFETY: by the caller's promise. The kernel writes first, and fails where we would fault.
    unsafe {
        (libc::syscall(libc::SYS_clock_getres, libc::CLOCK_MONOTONIC, address) == 0)
            .then(|| at::<[u64; 2]>(address).write_unaligned([seconds, units.into()]))
    }
}

/// Has the kernel copy the words at `start`, protected or not. What cannot be had reads as zero.
///
/// # Safety
/// They stay mapped, or unmapped, meanwhile.
pub unsafe fn copy(start: usize, words: &mut [usize]) {
    if through_system_call(start, words) || through_file(start, words) {
        return;
    }
    // A sandbox has left neither. Only a page that is protected at this very moment can fault.
    let mut is_readable = false;
    for (slot, word) in (start..).step_by(WORD).zip(words) {
        if slot == start || slot.is_multiple_of(PAGE) {
            is_readable = can_read(slot);
        }
        // SAFETY: the page has just been found readable.
        let read = || unsafe { load_word(slot) };
        *word = if is_readable { read() } else { 0 };
    }
}

fn through_system_call(start: usize, words: &mut [usize]) -> bool {
    let iov_len = size_of_val(words);
    let [to, from] =
        [words.as_mut_ptr().cast(), at(start)].map(|iov_base| libc::iovec { iov_base, iov_len });
    // The main thread's number would not do once that thread has ended.
    let caller = super::tasks::ThreadId::current().0.cast_signed();
    // SAFETY: the kernel writes only to `words`.
    unsafe { libc::process_vm_readv(caller, &to, 1, &from, 1, 0) == iov_len as isize }
}

/// This is how a debugger reads, and it sees through protection.
fn through_file(start: usize, words: &mut [usize]) -> bool {
    let (buffer, len) = (words.as_mut_ptr(), size_of_val(words));
    // SAFETY: any bytes make valid words.
    let bytes = unsafe { std::slice::from_raw_parts_mut(buffer.cast(), len) };
    let file = KeptFd::open(c"/proc/thread-self/mem");
    file.is_ok_and(|file| fd::read_at(file.get_fresh(), start, bytes) == Ok(len))
}

/// Whether the word at `address` can be read now.
pub fn can_read(address: usize) -> bool {
    const NO_SUCH_OPERATION: i32 = -1;
    // To this call, address 0 means no set at all.
    if address == 0 {
        return false;
    }
    // SAFETY: the kernel reads the set before it rejects the operation, and changes nothing.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            NO_SUCH_OPERATION,
            address,
            0usize,
            WORD,
        )
    };
    errno() != libc::EFAULT
}
