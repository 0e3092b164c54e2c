//! Address space that is set aside at the start, and costs nothing until it is used.
//!
//! It begins closed, so `mlockall`, strict overcommit and core dumps all pass it over. The heap
//! is opened as it grows, and each table that is indexed by address is opened along with it. A reader
//! tests nothing: it looks up only addresses that the heap has grown over, except in a table that is
//! [readable](Reservation::readable_table) throughout.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::memory::{self, HUGE_PAGE, PAGE, Zeroed, at};
use super::{extra, page, pages};

/// The heap and its tables.
const MAX_TABLES: usize = 32;
/// The heap is opened this much further than it needs, plus an eighth, so that it seldom has to be.
const MIN_LEAD: usize = 4 << 20;

/// Makes a part of a reservation readable and writable, and returns whether the system allowed that.
pub fn open(range: Range<usize>) -> bool {
    range.is_empty() || pages::open(page::around(&range))
}

fn open_for_reading(range: Range<usize>) -> bool {
    range.is_empty() || pages::open_for_reading(page::around(&range))
}

/// A stretch of a reservation that is opened from its start. One thread at a time may do so.
#[derive(Default)]
pub struct Opening {
    start: AtomicUsize,
    len: AtomicUsize,
    open: AtomicUsize,
}

impl Opening {
    fn set(&self, range: &Range<usize>) {
        self.start.store(range.start, Relaxed);
        self.len.store(range.len(), Relaxed);
    }

    /// Makes sure that the first `bytes` are open, and returns whether they are.
    #[inline]
    pub fn open_to(&self, bytes: usize) -> bool {
        bytes <= self.open.load(Relaxed) || self.open_more(bytes)
    }

    #[cold]
    fn open_more(&self, bytes: usize) -> bool {
        let (start, len) = (self.start.load(Relaxed), self.len.load(Relaxed));
        // A huge page can only be had if all of it is open.
        let unit = if bytes > HUGE_PAGE {
            HUGE_PAGE
        } else {
            page::size()
        };
        let end = (start + bytes).next_multiple_of(unit).min(start + len);
        // Only the new pages, since the program may have protected some of the others.
        let is_open = bytes <= len && open(start + self.open.load(Relaxed)..end);
        if is_open {
            self.open.store(end - start, Relaxed);
        }
        is_open
    }
}

/// What is opened as the heap grows. That happens under the heap's lock.
pub struct Growth {
    heap: Opening,
    tables: [Opening; MAX_TABLES],
    /// How much of the heap's range is mapped, not counting one closed page after it.
    mapped: AtomicUsize,
    capacity: AtomicUsize,
    /// How much of the heap all the tables are open for.
    ready: AtomicUsize,
}

impl Growth {
    /// The size that the heap can be expected to reach.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    /// Opens the first `bytes` of the heap, and returns whether the system allowed that.
    pub fn reach(&self, bytes: usize) -> bool {
        let whole = self.heap.len.load(Relaxed);
        if bytes > whole {
            return false;
        }
        // Objects may fill only seven eighths of the capacity, so a seventh more is mapped for owned blocks.
        if self.map(whole.min(bytes + bytes / 7)) {
            self.capacity.store(whole, Relaxed);
        } else if bytes <= self.mapped.load(Relaxed) {
            self.capacity.store(self.mapped.load(Relaxed), Relaxed);
        } else {
            return false;
        }
        let ample = (bytes + bytes / 8 + MIN_LEAD).min(self.mapped.load(Relaxed));
        bytes <= self.ready.load(Relaxed) || self.open_for(ample) || self.open_for(bytes)
    }

    fn open_for(&self, bytes: usize) -> bool {
        let whole = self.heap.len.load(Relaxed) as u128;
        let open = |table: &Opening| {
            let len = table.len.load(Relaxed);
            // A page more, so that the entry just past the heap's end is there too.
            table.open_to(len.min((len as u128 * bytes as u128 / whole) as usize + page::size()))
        };
        let is_open = self.heap.open_to(bytes) && self.tables.iter().all(open);
        if is_open {
            self.ready.fetch_max(bytes, Relaxed);
        }
        is_open
    }

    /// Lengthens a heap that [stands apart](Reservation::with_heap_apart).
    fn map(&self, bytes: usize) -> bool {
        let (mapped, bytes) = (self.mapped.load(Relaxed), bytes.next_multiple_of(HUGE_PAGE));
        if bytes > mapped {
            let end = self.heap.start.load(Relaxed) + mapped;
            if !extra().lengthen(end..end + page::size(), bytes - mapped) {
                return false;
            }
            self.mapped.store(bytes, Relaxed);
        }
        true
    }
}

/// Zeroed address space that is never unmapped, handed out from its low end. A page costs memory
/// only once it is written, and no root scan looks here.
pub struct Reservation {
    whole: Range<usize>,
    next: usize,
    /// Whether the page below `next` may be closed.
    follows_closed: bool,
    growth: &'static Growth,
    /// How many tables grow with the heap.
    tables: usize,
}

impl Reservation {
    /// Reserves `bytes`, if the process's limits allow it.
    pub fn new(bytes: usize) -> Option<Self> {
        // Each table may need a page before it, and the growth and the last page are extra.
        let bytes = bytes.next_multiple_of(page::size()) + (2 * MAX_TABLES + 4) * page::size();
        let start = pages::reserve(0, bytes, true)?;
        let own = start..start + size_of::<Growth>();
        // Whatever is mapped next above should not seem to have a guard page, as a stack has.
        if !open(own.clone()) || !open_for_reading(start + bytes - page::size()..start + bytes) {
            return None;
        }
        Some(Self {
            whole: start..start + bytes,
            next: own.end,
            follows_closed: false,
            // SAFETY: it is open and aligned, and zero is a `Growth` with nothing in it.
            growth: unsafe { &*at(start) },
            tables: 0,
        })
    }

    /// For a process that is short of address space. The heap is not part of the reservation, but lies far
    /// from all else, where it can be lengthened to `most` while there is room. It begins with `least`.
    pub fn with_heap_apart(bytes: usize, least: usize, most: usize) -> Option<Self> {
        /// Low halves from here up are seldom those of anything else.
        const LOW_HALF: usize = 0x8100_0000;
        const PLACES: usize = 16;
        // The stacks and the other mappings are near the top. A second library's heap should get another place.
        let len = least + page::size();
        let here = (&raw const len).addr();
        let spacing = most.next_power_of_two().max(1 << 32);
        let places = (1..=PLACES).map_while(|place| (here / 2 / spacing).checked_sub(2 * place));
        let start = places
            .map(|place| place * spacing + LOW_HALF)
            .find(|&start| {
                let given = pages::reserve(start, len, true);
                if let Some(elsewhere) = given.filter(|&given| given != start) {
                    pages::unreserve(elsewhere..elsewhere + len);
                }
                given == Some(start)
            })?;
        let Some(reservation) = Self::new(bytes) else {
            pages::unreserve(start..start + len);
            return None;
        };
        reservation.growth.heap.set(&(start..start + most));
        reservation.growth.mapped.store(least, Relaxed);
        Some(reservation)
    }

    /// All of it, taken or not.
    pub fn whole(&self) -> Range<usize> {
        self.whole.clone()
    }

    /// What opens the heap and its tables.
    pub fn growth(&self) -> &'static Growth {
        self.growth
    }

    /// Takes the next `bytes`, aligned to `align`, and leaves them closed.
    pub fn skip(&mut self, bytes: usize, align: usize) -> Range<usize> {
        let start = self.next.next_multiple_of(align);
        assert!(
            start + bytes < self.whole.end,
            "the reservation is too small"
        );
        self.follows_closed = true;
        self.next = start + bytes;
        start..start + bytes
    }

    /// As [`Self::skip`], but the page below is readable. Another library's collector would take open memory
    /// just above a closed page for a stack with its guard.
    fn place(&mut self, bytes: usize, align: usize) -> Range<usize> {
        if !self.follows_closed && align <= page::size() {
            return self.skip(bytes, align);
        }
        self.skip(page::size(), page::size());
        let range = self.skip(bytes, align.max(page::size()));
        open_for_reading(range.start - page::size()..range.start);
        range
    }

    /// Takes `bytes` for the heap, unless that stands apart, and returns its addresses.
    pub fn heap(&mut self, bytes: usize) -> Range<usize> {
        let growth = self.growth;
        if growth.heap.len.load(Relaxed) == 0 {
            growth.heap.set(&self.place(bytes, HUGE_PAGE));
            growth
                .mapped
                .store(bytes.next_multiple_of(HUGE_PAGE), Relaxed);
        }
        growth.capacity.store(bytes, Relaxed);
        let start = growth.heap.start.load(Relaxed);
        start..start + bytes
    }

    /// Takes the next `bytes`, aligned to `align`, and opens them.
    pub fn take(&mut self, bytes: usize, align: usize) -> Range<usize> {
        let range = self.place(bytes, align);
        if !open(range.clone()) {
            refused(bytes);
        }
        self.follows_closed = false;
        range
    }

    /// Takes `bytes` that describe the heap in address order, and are opened as it grows.
    pub fn take_growing(&mut self, bytes: usize) -> Range<usize> {
        let range = self.place(bytes, page::size());
        let part = &self.growth.tables[self.tables];
        self.tables += 1;
        part.set(&range);
        part.open_to(bytes.min(page::size()));
        range
    }

    /// Takes a table of `len` zeroed entries, all open.
    pub fn table<T: Zeroed>(&mut self, len: usize) -> &'static mut [T] {
        // SAFETY: it has just been taken.
        unsafe { table_at(self.take(len * size_of::<T>(), PAGE)) }
    }

    /// Takes a table with an entry for each so many bytes of the heap. Only the entries for what the heap
    /// has grown over may be used.
    pub fn growing_table<T: Zeroed>(&mut self, len: usize) -> &'static mut [T] {
        // SAFETY: it has just been taken.
        unsafe { table_at(self.take_growing(len * size_of::<T>())) }
    }

    /// As [`Self::growing_table`], but the other entries may be read.
    pub fn readable_table<T: Zeroed>(&mut self, len: usize) -> &'static mut [T] {
        let table = self.growing_table(len);
        let range = memory::addresses_of(table);
        if !open_for_reading((range.start + page::size()).min(range.end)..range.end) {
            refused(range.len());
        }
        table
    }

    /// Takes a table that is filled from its start. An entry may be used once the opening reaches that far.
    pub fn closed_table<T: Zeroed>(&mut self, len: usize) -> (&'static mut [T], Opening) {
        let range = self.place(len * size_of::<T>(), page::size());
        let opening = Opening::default();
        opening.set(&range);
        // SAFETY: it has just been taken.
        (unsafe { table_at(range) }, opening)
    }

    /// Moves `value` into the reservation.
    pub fn keep<T>(&mut self, value: T) -> &'static T {
        let place = at::<T>(self.take(size_of::<T>(), align_of::<T>()).start);
        // SAFETY: the range is aligned, mapped for ever and handed out once.
        unsafe {
            place.write(value);
            &*place
        }
    }
}

fn refused(bytes: usize) -> ! {
    super::text::say(format_args!(
        "the system refuses {bytes} bytes for the collector's tables"
    ));
    std::process::abort()
}

/// # Safety
/// The range is aligned, zero, mapped for ever and handed out once.
unsafe fn table_at<T: Zeroed>(range: Range<usize>) -> &'static mut [T] {
    // SAFETY: by the caller's promise.
    unsafe { std::slice::from_raw_parts_mut(at(range.start), range.len() / size_of::<T>()) }
}

/// `bytes` of zeroed memory that is never unmapped, nor taken for a stack, if the system allows it.
pub fn map_for_good(bytes: usize) -> Option<usize> {
    let len = page::size() + bytes.next_multiple_of(page::size());
    let fence = pages::reserve(0, len, false)?;
    let start = fence + page::size();
    if !open(start..fence + len) {
        pages::unreserve(fence..fence + len);
        return None;
    }
    // What happens to lie below may look like a guard.
    open_for_reading(fence..start);
    Some(start)
}
