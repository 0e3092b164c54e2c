//! The kernel's list of the process's writable memory.
//!
//! Since Linux 6.11 it answers a question about one address, in a fraction of a microsecond. Before
//! that, the whole list has to be read as text.

use std::ops::Range;

use super::errno;
use super::fd::{ByteReader, LazyFd};

const PROCMAP_QUERY: u32 = 0xc068_6611;
// What a query asks for, and what it reports.
const READABLE: u64 = 1;
const WRITABLE: u64 = 2;
const EXECUTABLE: u64 = 4;
const SHARED: u64 = 8;
const COVERING_OR_NEXT: u64 = 0x10;

/// A run of pages that can be read and written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    /// Its addresses.
    pub range: Range<usize>,
    /// Whether its writes stay in this process.
    pub is_private: bool,
    /// Whether no file is behind it, and the page below it is a guard: mapped, but not to be touched.
    pub is_guarded: bool,
}

/// The kernel's `struct procmap_query`.
#[repr(C)]
#[derive(Default)]
struct Query {
    size: usize,
    wanted: u64,
    address: usize,
    start: usize,
    end: usize,
    access: u64,
    page_size: u64,
    offset: u64,
    inode: u64,
    rest: [u64; 4],
}

/// One entry of the list, of any kind.
#[derive(Clone, Default)]
struct Region {
    range: Range<usize>,
    access: u64,
    has_file: bool,
}

impl Region {
    fn is_writable(&self) -> bool {
        self.access & (READABLE | WRITABLE) == READABLE | WRITABLE
    }

    fn guards(&self, above: &Self) -> bool {
        self.range.end == above.range.start && self.access & !SHARED == 0 && !above.has_file
    }

    fn into_mapping(self, below: Option<&Self>) -> Mapping {
        Mapping {
            is_private: self.access & SHARED == 0,
            is_guarded: below.is_some_and(|below| below.guards(&self)),
            range: self.range,
        }
    }

    /// From a line such as `7f00-7f80 rw-p 00000000 00:00 0  [name]`.
    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = line.split(|&byte| byte == b' ');
        let (start, end) = str::from_utf8(fields.next()?).ok()?.split_once('-')?;
        let address = |text| usize::from_str_radix(text, 16).ok();
        let bit = |letter: &u8| match letter {
            b'r' => READABLE,
            b'w' => WRITABLE,
            b'x' => EXECUTABLE,
            b's' => SHARED,
            _ => 0,
        };
        Some(Self {
            range: address(start)?..address(end)?,
            access: fields.next()?.iter().map(bit).sum(),
            has_file: fields.nth(2)? != b"0",
        })
    }
}

/// The list. It stays open, so that a program that has run out of descriptors can still collect.
pub struct Mappings {
    file: LazyFd,
    answers_queries: bool,
}

impl Default for Mappings {
    fn default() -> Self {
        Self {
            // `/proc/self` shows no memory once the main thread has ended.
            file: LazyFd::new(c"/proc/thread-self/maps"),
            answers_queries: true,
        }
    }
}

impl Mappings {
    /// Starts at the lowest address. The error is an `errno`.
    pub fn walk(&mut self) -> Result<Walk<'_>, i32> {
        Ok(Walk {
            number: self.file.open()?,
            list: self,
            text: None,
        })
    }
}

/// One pass up the list. What it reports holds only while no other thread runs.
pub struct Walk<'a> {
    list: &'a mut Mappings,
    number: i32,
    text: Option<Lines>,
}

impl Walk<'_> {
    /// The first mapping that ends above `address`, which must be no lower than at the last call. The
    /// error is an `errno`.
    pub fn next_from(&mut self, address: usize) -> Result<Option<Mapping>, i32> {
        if self.list.answers_queries {
            match self.ask(address) {
                Err(_) => self.list.answers_queries = false,
                answer => return answer,
            }
        }
        let lines = self.text.get_or_insert_with(Lines::default);
        match lines.next_from(self.number, address) {
            // The text can only be read while the thread that opened it lives.
            Err(libc::ESRCH) => {
                self.list.file.close();
                self.number = self.list.file.open()?;
                lines.next_from(self.number, address)
            }
            answer => answer,
        }
    }

    fn ask(&self, address: usize) -> Result<Option<Mapping>, i32> {
        let Some(entry) = self.query(address, READABLE | WRITABLE | COVERING_OR_NEXT)? else {
            return Ok(None);
        };
        let below = match entry.range.start.checked_sub(1) {
            Some(below) if !entry.has_file => self.query(below, 0)?,
            _ => None,
        };
        Ok(Some(entry.into_mapping(below.as_ref())))
    }

    fn query(&self, address: usize, wanted: u64) -> Result<Option<Region>, i32> {
        let mut query = Query {
            size: size_of::<Query>(),
            wanted,
            address,
            ..Query::default()
        };
        // SAFETY: `Query` has the kernel's layout, and names no buffer.
        match unsafe { libc::ioctl(self.number, PROCMAP_QUERY as _, &raw mut query) } {
            0 => Ok(Some(Region {
                range: query.start..query.end,
                access: query.access,
                has_file: query.inode != 0,
            })),
            _ if errno() == libc::ENOENT => Ok(None),
            _ => Err(errno()),
        }
    }
}

/// The list as text.
#[derive(Default)]
struct Lines {
    reader: ByteReader<2048>,
    below: Region,
    current: Region,
}

impl Lines {
    fn next_from(&mut self, file: i32, address: usize) -> Result<Option<Mapping>, i32> {
        while self.current.range.end <= address || !self.current.is_writable() {
            let Some(entry) = self.next_entry(file)? else {
                return Ok(None);
            };
            self.below = std::mem::replace(&mut self.current, entry);
        }
        Ok(Some(self.current.clone().into_mapping(Some(&self.below))))
    }

    fn next_entry(&mut self, file: i32) -> Result<Option<Region>, i32> {
        // All but the name fits.
        let (mut line, mut len) = ([0; 112], 0);
        while let Some(byte) = self.reader.next_byte(file)? {
            match byte {
                b'\n' => return Region::parse(&line[..len]).map(Some).ok_or(libc::EILSEQ),
                byte if len < line.len() => (line[len], len) = (byte, len + 1),
                _ => {}
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::memory::{PAGE, at};
    use crate::platform::reservation::{Reservation, map_for_good};

    #[test]
    fn queries_and_text_both_tell_a_guard_from_a_readable_page() {
        let size = crate::platform::page::kernel_size();
        let memory = memmap2::MmapMut::map_anon(7 * size).unwrap();
        let page = |index| memory.as_ptr().expose_provenance() + index * size;
        for (index, access) in [
            (0, libc::PROT_NONE),
            (3, libc::PROT_READ),
            (6, libc::PROT_NONE),
        ] {
            // SAFETY: the page is ours, and is not used.
            assert_eq!(unsafe { libc::mprotect(at(page(index)), size, access) }, 0);
        }
        for answers_queries in [true, false] {
            let mut list = Mappings {
                answers_queries,
                ..Mappings::default()
            };
            // The thread that opens the list need not be there when it is read.
            std::thread::scope(|scope| scope.spawn(|| list.walk().is_ok()).join().unwrap());
            let mut walk = list.walk().unwrap();
            for (from, range, is_guarded) in [(0, 1..3, true), (2, 1..3, true), (3, 4..6, false)] {
                let expected = Mapping {
                    range: page(range.start)..page(range.end),
                    is_private: true,
                    is_guarded,
                };
                assert_eq!(walk.next_from(page(from)), Ok(Some(expected)));
            }
            assert_eq!(walk.next_from(usize::MAX / 2), Ok(None));
        }
    }

    #[test]
    fn nothing_that_is_handed_out_seems_to_have_a_guard() {
        let mut reservation = Reservation::new(32 << 20).unwrap();
        let starts = [
            reservation.heap(16 << 20).start,
            reservation.take_growing(1 << 20).start,
            reservation.take(PAGE, PAGE).start,
            map_for_good(PAGE).unwrap(),
        ];
        assert!(reservation.growth().reach(PAGE));
        for start in starts {
            let mapping = Mappings::default()
                .walk()
                .unwrap()
                .next_from(start)
                .unwrap()
                .unwrap();
            assert_eq!((mapping.range.start, mapping.is_guarded), (start, false));
            // SAFETY: it is the page that keeps a closed one from lying just below.
            assert_eq!(unsafe { at::<u8>(start - 1).read_volatile() }, 0);
        }
    }
}
