//! What the kernel's table of pages tells: which have ever been touched, and which are guards.
//!
//! The rest of a private mapping with no file behind it holds only zeros, and reading it would cost a
//! page fault for each page.

use std::ffi::CStr;
use std::ops::Range;

use super::fd::{self, LazyFd};
use super::{checked, limits};
use crate::platform::memory::{at, overlap};
use crate::platform::page;

/// `/proc/self` shows no memory once the main thread has ended.
pub(super) const PATH: &CStr = c"/proc/thread-self/pagemap";
/// The kernel holds a lock on the address space during each call, which makes the program's
/// `mmap` calls wait; so no call covers more than this.
pub(super) const STRIDE: usize = 64 << 20;

// Bits of a page's entry.
const PRESENT: u64 = 1 << 63;
const SWAPPED: u64 = 1 << 62;

/// The kernel's `struct pm_scan_arg`.
#[repr(C)]
#[derive(Default)]
struct Request {
    size: usize,
    flags: u64,
    start: usize,
    end: usize,
    walk_end: usize,
    regions: usize,
    capacity: usize,
    max_pages: u64,
    inverted: u64,
    required: u64,
    any_of: u64,
    returned: u64,
}

/// Visits the pages of `range` that are in a `category`, given the table's `file`. The error is an `errno`.
pub(super) fn scan(
    file: i32,
    mut range: Range<usize>,
    flags: u64,
    category: u64,
    mut visit: impl FnMut(Range<usize>),
) -> Result<(), i32> {
    const PAGEMAP_SCAN: u32 = 0xc060_6610;
    // Each is a `struct page_region`: start, end, categories.
    let mut regions = [[0usize; 3]; 128];
    while !range.is_empty() {
        let mut request = Request {
            size: size_of::<Request>(),
            flags,
            start: range.start,
            end: range.end.min(range.start + STRIDE),
            regions: regions.as_mut_ptr().expose_provenance(),
            capacity: regions.len(),
            // For written pages, exactly these two masks select the kernel's fast loop.
            required: category,
            returned: category,
            ..Request::default()
        };
        // SAFETY: `Request` has the kernel's layout, and `regions` the capacity that it states.
        let found = unsafe { libc::ioctl(file, PAGEMAP_SCAN as _, &raw mut request) };
        let found = checked(found.into())?;
        (regions[..found].iter()).for_each(|&[start, end, _]| visit(start..end));
        range.start = request.walk_end;
    }
    Ok(())
}

/// The table, which is opened at the first use. A forked child needs a new one.
pub struct PageMap(LazyFd);

impl Default for PageMap {
    fn default() -> Self {
        Self(LazyFd::new(PATH))
    }
}

impl PageMap {
    /// Opens it now. After a change of user id, that is no longer allowed.
    pub fn opened(mut self) -> Self {
        let _ = self.0.open();
        self
    }

    /// Visits, in order, the guards that `madvise` has made in these whole pages. Returns false if the
    /// kernel does not tell, as before Linux 6.15.
    pub fn for_each_guard(&mut self, pages: Range<usize>, visit: impl FnMut(Range<usize>)) -> bool {
        const PAGE_IS_GUARD: u64 = 1 << 8;
        (self.0.open())
            .and_then(|file| scan(file, pages, 0, PAGE_IS_GUARD, visit))
            .is_ok()
    }

    /// Visits, in order, the parts of `range` whose pages are in memory or in swap. It errs only
    /// towards more: a guard counts, and so does a page that is protected for write tracking, and every
    /// page if the kernel will not tell.
    pub fn for_each_touched(&mut self, range: Range<usize>, mut visit: impl FnMut(Range<usize>)) {
        const ENTRY: usize = size_of::<u64>();
        let size = page::kernel_size();
        let mut report = |pages: Range<usize>| {
            let part = overlap(&(pages.start * size..pages.end * size), &range);
            if !part.is_empty() {
                visit(part);
            }
        };
        let (file, mut buffer) = (self.0.open(), [0; 256 * ENTRY]);
        let (mut page, end) = (range.start / size, range.end.div_ceil(size));
        let mut first_touched = page;
        while page < end {
            let wanted = buffer.len().min((end - page) * ENTRY);
            let read = file.and_then(|file| fd::read_at(file, page * ENTRY, &mut buffer[..wanted]));
            let Ok(read @ ENTRY..) = read else { break };
            for &entry in buffer[..read].as_chunks().0 {
                let entry = u64::from_ne_bytes(entry);
                if entry & (PRESENT | SWAPPED) == 0 {
                    report(first_touched..page);
                    first_touched = page + 1;
                }
                page += 1;
            }
        }
        report(first_touched..end);
    }
}

/// As [`PageMap::for_each_touched`], for a large part of the heap. Where nothing can be swapped out it
/// asks only what is in memory, which is faster, and is not misled by write tracking.
pub fn for_each_touched_in_heap(range: Range<usize>, mut visit: impl FnMut(Range<usize>)) {
    let (size, mut resident) = (page::kernel_size(), [0u8; 1024]);
    let mut start = range.start & !(size - 1);
    while start < range.end {
        let len = (range.end - start).min(resident.len() * size);
        // SAFETY: the kernel writes a byte for each page.
        let mut ask = || unsafe { libc::mincore(at(start), len, resident.as_mut_ptr()) } == 0;
        if limits::is_filtered() || !ask() || has_swap() {
            return PageMap::default().for_each_touched(start.max(range.start)..range.end, visit);
        }
        for pages in resident[..len.div_ceil(size)].chunk_by(|a, b| (a ^ b) & 1 == 0) {
            let part = overlap(&(start..start + pages.len() * size), &range);
            start += pages.len() * size;
            if pages[0] & 1 != 0 {
                visit(part);
            }
        }
    }
}

fn has_swap() -> bool {
    // SAFETY: all zero is a valid `sysinfo`, and the kernel fills it in.
    unsafe {
        let mut info: libc::sysinfo = std::mem::zeroed();
        libc::sysinfo(&mut info) != 0 || info.totalswap > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::reservation::map_for_good;

    #[test]
    fn only_touched_pages_are_visited_unless_the_kernel_will_not_tell() {
        let size = page::kernel_size();
        let start = map_for_good(1000 * size).unwrap();
        let page = |index| start + index * size;
        for index in [0, 255, 256, 700, 999] {
            // SAFETY: the page is ours.
            unsafe { at::<u8>(page(index)).write_volatile(1) };
        }
        let range = start + 24..page(999) + 8;
        let parts = |mut map: PageMap| {
            let mut parts = Vec::new();
            map.for_each_touched(range.clone(), |part| parts.push(part));
            parts
        };
        let expected = [
            range.start..page(1),
            page(255)..page(257),
            page(700)..page(701),
            page(999)..range.end,
        ];
        assert_eq!(parts(PageMap::default()), expected);
        let mut in_heap = Vec::new();
        for_each_touched_in_heap(range.clone(), |part| in_heap.push(part));
        assert_eq!(in_heap, expected);
        assert_eq!(
            parts(PageMap(LazyFd::new(c""))),
            std::slice::from_ref(&range)
        );
    }
}
