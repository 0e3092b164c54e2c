//! The kernel as write barrier: which pages has the program written?
//!
//! `userfaultfd` write-protects the heap in asynchronous mode, where the kernel lifts a page's
//! protection by itself at the first write, the program's or a system call's. `PAGEMAP_SCAN` lists
//! the unprotected pages and protects them again. Both need Linux 6.7.

use std::ops::Range;

use super::fd::KeptFd;
use super::{checked, pagemap};
use crate::platform::page;
use crate::platform::tracking::{Fallback, Pass};

const UFFD_USER_MODE_ONLY: i32 = 1;
const UFFD_API: u64 = 0xaa;
const UFFD_FEATURE_WP_UNPOPULATED: u64 = 1 << 13;
const UFFD_FEATURE_WP_ASYNC: u64 = 1 << 15;
const UFFDIO_API: u32 = 0xc018_aa3f;
const UFFDIO_REGISTER: u32 = 0xc020_aa00;
const UFFDIO_REGISTER_MODE_WP: usize = 2;
const UFFDIO_WRITEPROTECT: u32 = 0xc018_aa06;
const UFFDIO_WRITEPROTECT_MODE_WP: usize = 1;
const PM_SCAN_WP_MATCHING: u64 = 1;
const PM_SCAN_CHECK_WPASYNC: u64 = 2;
const PAGE_IS_WRITTEN: u64 = 2;
const USERFAULTFD_IOC_NEW: libc::Ioctl = 0xaa00;

const OPENING_PAGEMAP: &str = "opening /proc/thread-self/pagemap";

/// Explains why `step` has failed with an `errno`.
fn failed(step: &'static str) -> impl Fn(i32) -> Fallback {
    move |errno| {
        let cause = match errno {
            libc::EACCES if step == OPENING_PAGEMAP => {
                "the process is not dumpable, as after a change of user id; prctl(PR_SET_DUMPABLE, 1) allows it"
            }
            libc::ENOENT if step == OPENING_PAGEMAP => {
                "/proc is not mounted, or is another PID namespace's"
            }
            libc::EPERM | libc::EACCES => "it is not permitted here, perhaps by a seccomp filter",
            libc::ENOSYS => "the kernel, a seccomp filter or Valgrind does not offer it",
            libc::EINVAL | libc::ENOTTY => "it needs Linux 6.7 or later",
            libc::EBADF => "the program closed its file descriptor",
            _ => "the system refused",
        };
        Fallback::new(step, errno, cause)
    }
}

/// Write tracking for one range of this process.
pub struct Tracker {
    faults: KeptFd,
    pagemap: KeptFd,
    process: u32,
}

impl Tracker {
    /// Prepares to track `range`, without protecting it yet.
    pub fn open(range: Range<usize>) -> Result<Self, Fallback> {
        let faults = open_faults().map_err(failed("userfaultfd"))?;
        let features = UFFD_FEATURE_WP_ASYNC | UFFD_FEATURE_WP_UNPOPULATED;
        // SAFETY: the array is a `struct uffdio_api`.
        unsafe { control(&faults, UFFDIO_API, [UFFD_API, features, 0]) }
            .map_err(failed("asynchronous write protection"))?;
        let register = [range.start, range.len(), UFFDIO_REGISTER_MODE_WP, 0];
        // SAFETY: the array is a `struct uffdio_register`.
        unsafe { control(&faults, UFFDIO_REGISTER, register) }
            .map_err(failed("registering the heap with userfaultfd"))?;
        let pagemap = KeptFd::open(pagemap::PATH).map_err(failed(OPENING_PAGEMAP))?;
        let tracker = Self {
            faults,
            pagemap,
            process: std::process::id(),
        };
        tracker.written(range.start..range.start + page::size(), Pass::Take, |_| {})?;
        Ok(tracker)
    }

    /// Whether it still works. After a `fork`, its descriptors describe the parent.
    pub fn is_usable(&self) -> bool {
        self.process == std::process::id()
            && self.faults.get().is_some()
            && self.pagemap.get().is_some()
    }

    /// Visits the pages of `range` that were written since they were protected, or never were protected.
    pub fn written(
        &self,
        range: Range<usize>,
        pass: Pass,
        mut visit: impl FnMut(Range<usize>),
    ) -> Result<(), Fallback> {
        let flags = match pass {
            Pass::Take => PM_SCAN_CHECK_WPASYNC | PM_SCAN_WP_MATCHING,
            Pass::List => PM_SCAN_CHECK_WPASYNC,
        };
        let visit = |pages| visit(page::around(&pages));
        (self.pagemap.get().ok_or(libc::EBADF))
            .and_then(|file| pagemap::scan(file, range, flags, PAGE_IS_WRITTEN, visit))
            .map_err(failed("PAGEMAP_SCAN"))
    }

    /// Protects the pages that `range` touches. One that stays open only counts as written.
    pub fn protect(&self, range: Range<usize>) {
        self.change_protection(range, UFFDIO_WRITEPROTECT_MODE_WP);
    }

    /// Lifts the protection from `range` in bulk, which is far cheaper than a fault for each page. One
    /// that stays protected only costs that fault.
    pub fn unprotect(&self, range: Range<usize>) {
        self.change_protection(range, 0);
    }

    fn change_protection(&self, range: Range<usize>, mode: usize) {
        const STEP: usize = pagemap::STRIDE / 8;
        let range = page::around(&range);
        for start in range.clone().step_by(STEP) {
            let request = [start, STEP.min(range.end - start), mode];
            // SAFETY: the array is a `struct uffdio_writeprotect`.
            let _ = unsafe { control(&self.faults, UFFDIO_WRITEPROTECT, request) };
        }
    }
}

/// The error is the system call's `errno`.
fn open_faults() -> Result<KeptFd, i32> {
    let flags = libc::O_CLOEXEC | UFFD_USER_MODE_ONLY;
    // SAFETY: takes only flags.
    KeptFd::adopt(unsafe { libc::syscall(libc::SYS_userfaultfd, flags) }).or_else(|refusal| {
        // A container that is given the device may use it although its profile refuses the call.
        let device = KeptFd::open(c"/dev/userfaultfd").map_err(|_| refusal)?;
        // SAFETY: as above.
        let faults =
            unsafe { libc::ioctl(device.get().ok_or(refusal)?, USERFAULTFD_IOC_NEW, flags) };
        KeptFd::adopt(faults.into()).map_err(|_| refusal)
    })
}

/// The error is an `errno`.
///
/// # Safety
/// `argument` has the layout that `request` expects.
unsafe fn control<T>(file: &KeptFd, request: u32, mut argument: T) -> Result<(), i32> {
    let number = file.get().ok_or(libc::EBADF)?;
    // SAFETY: by the caller's promise.
    let result = unsafe { libc::ioctl(number, request as _, &raw mut argument) };
    checked(result.into()).map(drop)
}
