//! Reading memory that the program may have protected, without a fault.

use std::ops::Range;

use super::arch::{WORD, load_word};
use super::errno;
use super::fd::KeptFd;
use super::memory::{PAGE, at};
use super::page;

/// Whether all of `range` can be read now. Before Linux 5.14 the answer is always no.
pub fn is_readable(range: &Range<usize>) -> bool {
    let start = range.start & !(page::kernel_size() - 1);
    // SAFETY: it only takes the faults that reading would.
    unsafe { libc::madvise(at(start), range.end - start, libc::MADV_POPULATE_READ) == 0 }
}

/// Has the kernel copy the words at `start`, protected or not. What cannot be had reads as zero.
///
/// # Safety
/// They are aligned and mapped.
pub unsafe fn copy(start: usize, words: &mut [usize]) {
    if through_system_call(start, words) || through_file(start, words) {
        return;
    }
    // A sandbox has left neither. Only a page that is protected at this very moment can fault.
    let mut is_readable = false;
    for (slot, word) in (start..).step_by(WORD).zip(words) {
        if slot == start || slot.is_multiple_of(PAGE) {
            is_readable = kernel_can_read(slot);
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
    KeptFd::open(c"/proc/thread-self/mem").is_ok_and(|file| {
        // SAFETY: the kernel writes only to `words`.
        let read =
            |number: i32| unsafe { libc::syscall(libc::SYS_pread64, number, buffer, len, start) };
        file.get().map(read) == Some(len as i64)
    })
}

fn kernel_can_read(address: usize) -> bool {
    const NO_SUCH_OPERATION: i32 = -1;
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
