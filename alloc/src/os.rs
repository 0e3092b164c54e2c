//! Memory from the operating system.

use core::ptr::NonNull;

use memmap2::{MmapOptions, MmapRaw};

use crate::Source;
use crate::block::ALIGN;

/// The heap grows by multiples of this.
const STEP: usize = 4096;
/// Address space to set aside at once, so that the heap stays in one piece.
const RESERVATION: usize = 1 << if usize::BITS < 64 { 26 } else { 34 };
/// The least to map where the address space is limited.
const SMALL_REGION: usize = 4 << 20;
/// A region begins with the handle of the one before it, so the list needs no allocator.
const LINK: usize = size_of::<Option<MmapRaw>>().next_multiple_of(ALIGN);

/// Memory from the OS, unmapped when the source is dropped.
///
/// It reserves 16 GiB of address space, which costs nothing until it is touched, and hands it out
/// in steps of 4 KiB with no further system call. Where that much is refused, as under `ulimit -v`,
/// it maps small regions as they are needed.
#[derive(Debug, Default)]
pub struct Os {
    region: Option<MmapRaw>,
    used: usize,
}

impl Os {
    /// A source that maps nothing until it is first asked.
    pub const fn new() -> Self {
        Self {
            region: None,
            used: 0,
        }
    }

    fn open_region(&mut self, len: usize) -> Option<()> {
        let reserve = || {
            MmapOptions::new()
                .len(RESERVATION)
                .no_reserve_swap()
                .map_anon()
                .ok()
        };
        // The kernel accounts for these, and so refuses a size that it could never supply.
        let map = |len| MmapOptions::new().len(len).map_anon().ok();
        let region = (len <= RESERVATION).then(reserve).flatten();
        let region = MmapRaw::from(
            region
                .or_else(|| map(len.max(SMALL_REGION)))
                .or_else(|| map(len))?,
        );
        let link = region.as_mut_ptr().cast::<Option<MmapRaw>>();
        // SAFETY: the region is page-aligned and longer than the link.
        unsafe { link.write(self.region.replace(region)) };
        self.used = LINK;
        Some(())
    }
}

// SAFETY: extents are disjoint parts of mappings that last until the drop. A link lies between
// the extents of different mappings.
unsafe impl Source for Os {
    fn grow(&mut self, bytes: usize) -> Option<NonNull<[u8]>> {
        let end_from = |used: usize| used.checked_add(bytes)?.checked_next_multiple_of(STEP);
        if self.region.as_ref().map(MmapRaw::len) < Some(end_from(self.used)?) {
            self.open_region(end_from(LINK)?)?;
        }
        let (start, end) = (self.used, end_from(self.used)?);
        self.used = end;
        let memory = NonNull::new(self.region.as_ref()?.as_mut_ptr().wrapping_add(start))?;
        Some(NonNull::slice_from_raw_parts(memory, end - start))
    }

    unsafe fn discard(&self, memory: NonNull<[u8]>) -> bool {
        // SAFETY: `sysconf` takes no pointer.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let start = memory.cast::<u8>();
        let head = start.addr().get().wrapping_neg() % page;
        let body = memory.len().saturating_sub(head) / page * page;
        // Only Linux promises that the pages come back as zeros.
        if body == 0 || !cfg!(target_os = "linux") {
            return false;
        }
        // SAFETY: head, body and tail make up the memory, which is the caller's to write.
        unsafe {
            if libc::madvise(start.add(head).as_ptr().cast(), body, libc::MADV_DONTNEED) != 0 {
                return false;
            }
            start.write_bytes(0, head);
            start
                .add(head + body)
                .write_bytes(0, memory.len() - head - body);
        }
        true
    }
}

impl Drop for Os {
    fn drop(&mut self) {
        while let Some(region) = self.region.take() {
            // SAFETY: `open_region` wrote the link, and it is read once.
            self.region = unsafe { region.as_ptr().cast::<Option<MmapRaw>>().read() };
        }
    }
}

/// Has every `fork` call `before` first, and `after` in both processes.
pub(crate) fn around_fork(before: extern "C" fn(), after: extern "C" fn()) {
    // SAFETY: the handlers are safe functions that live as long as the program.
    unsafe { libc::pthread_atfork(Some(before), Some(after), Some(after)) };
}

/// Has the process call `handler` as it exits.
pub(crate) fn at_exit(handler: extern "C" fn()) {
    // SAFETY: the handler is a safe function that lives as long as the program.
    unsafe { libc::atexit(handler) };
}
