//! Descriptors, which say where an object's pointers are, and the kinds that the program defines.
//!
//! A described cell has its descriptor in its last word. The encoding is that of `gc_mark.h`, since
//! programs build descriptors themselves. Two of the procedure numbers that it reserves stand for
//! what that encoding lacks.

use std::ffi::{c_int, c_uint};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use besom::foreign::{Contents, WORD, at, load_word, overlap, words_in};

use crate::hooks;
use crate::marking::PROCEDURES;

const BITS: usize = usize::BITS as usize;
const TAG_BITS: u32 = 2;
const TAG_MASK: usize = (1 << TAG_BITS) - 1;
const LENGTH: usize = 0;
const BITMAP: usize = 1;
const PROCEDURE: usize = 2;
/// What is taken off the offset of a descriptor that is found through an object's first word.
const INDIRECT_BIAS: usize = 0x10;

/// As a procedure's number: the environment is a kind's number.
const OF_KIND: usize = 1;
/// As a procedure's number: the environment is the address of a length, followed by that many words.
const LONG_BITMAP: usize = 2;

/// The descriptor of a cell that is new or freed.
pub const NO_POINTERS: usize = 0;

/// A descriptor, decoded.
pub enum Descriptor {
    /// So many bytes at the start.
    Length(usize),
    /// A bit for each word, the highest for the first.
    Bitmap(usize),
    /// A bit for each word, the lowest for the first.
    LongBitmap(&'static [usize]),
    /// Whatever the program's mark procedure says.
    Procedure { number: usize, environment: usize },
    /// The real one is at this offset in the object.
    InObject(usize),
    /// The real one is at this offset from where the object's first word points.
    InType(usize),
}

fn procedure(number: usize, environment: usize) -> usize {
    (environment * PROCEDURES + number) << TAG_BITS | PROCEDURE
}

impl Descriptor {
    /// # Safety
    /// The program has given `word` as a descriptor, or this module has made it.
    #[inline]
    pub unsafe fn decode(word: usize, object_size: usize) -> Self {
        let (rest, index) = (word & !TAG_MASK, word >> TAG_BITS);
        match (word & TAG_MASK, index % PROCEDURES, index / PROCEDURES) {
            (LENGTH, ..) => Self::Length(rest),
            (BITMAP, ..) => Self::Bitmap(rest),
            (PROCEDURE, OF_KIND, number) => {
                let word = KINDS[number]
                    .get()
                    .expect("it has objects")
                    .word(object_size);
                // SAFETY: the program gave it as the kind's descriptor.
                unsafe { Self::decode(word, object_size) }
            }
            // SAFETY: `GC_make_descriptor` has made the array, and it is never freed.
            (PROCEDURE, LONG_BITMAP, array) => Self::LongBitmap(unsafe {
                std::slice::from_raw_parts(at(array + WORD), load_word(array))
            }),
            (PROCEDURE, number, environment) => Self::Procedure {
                number,
                environment,
            },
            _ if rest.cast_signed() >= 0 => Self::InObject(rest),
            _ => Self::InType(rest.wrapping_neg().wrapping_sub(INDIRECT_BIAS)),
        }
    }

    /// Visits the words in `part` of `object` that may be pointers, or gives back a descriptor that
    /// can only be followed while the world is stopped.
    ///
    /// # Safety
    /// The object is in the heap, and this is its descriptor.
    #[inline]
    pub unsafe fn trace(
        self,
        object: Range<usize>,
        part: Range<usize>,
        visit: &mut dyn FnMut(usize),
    ) -> Result<(), Self> {
        let part = overlap(&object, &part);
        let mut follow = |index: usize| {
            let slot = object.start + index * WORD;
            if part.contains(&slot) {
                // SAFETY: the heap is always mapped.
                visit(unsafe { load_word(slot) });
            }
        };
        match self {
            Self::Length(bytes) => {
                let pointers = object.start..object.start.saturating_add(bytes);
                // SAFETY: the heap is always mapped.
                unsafe { words_in(overlap(&pointers, &part)) }.for_each(visit);
            }
            Self::Bitmap(mut bits) => {
                while bits != 0 {
                    follow(BITS - 1 - bits.trailing_zeros() as usize);
                    bits &= bits - 1;
                }
            }
            Self::LongBitmap(words) => {
                let first = part.start.saturating_sub(object.start) / WORD;
                (first..(first + part.len() / WORD).min(words.len() * BITS))
                    .filter(|&index| is_set(words, index))
                    .for_each(follow);
            }
            Self::InObject(offset) if offset < object.len() => {
                // SAFETY: the program keeps a descriptor there. If that has changed, so may the
                // meaning of any word, so all are traced.
                return unsafe {
                    Self::decode(load_word(object.start + offset), object.len()).trace(
                        object.clone(),
                        object,
                        visit,
                    )
                };
            }
            Self::InObject(_) => {}
            Self::Procedure { .. } | Self::InType(_) => return Err(self),
        }
        Ok(())
    }
}

fn is_set(bitmap: &[usize], index: usize) -> bool {
    bitmap[index / BITS] >> (index % BITS) & 1 != 0
}

/// # Safety
/// `cell` is a described cell.
unsafe fn last_word<'a>(cell: Range<usize>) -> &'a AtomicUsize {
    // SAFETY: the heap is always mapped, and the program does not use that word.
    unsafe { AtomicUsize::from_ptr(at(cell.end - WORD)) }
}

/// Gives `cell` its descriptor.
///
/// # Safety
/// It is a described cell, and the caller's.
pub unsafe fn attach(cell: Range<usize>, descriptor: usize) {
    // SAFETY: by the caller's promise.
    unsafe { last_word(cell) }.store(descriptor, Release);
}

/// The descriptor of `cell`.
///
/// # Safety
/// It is a described cell.
pub unsafe fn of(cell: Range<usize>) -> usize {
    // SAFETY: by the caller's promise.
    unsafe { last_word(cell) }.load(Acquire)
}

/// [`Descriptor::trace`], for a described cell.
///
/// # Safety
/// It is one.
#[inline]
pub unsafe fn trace(
    cell: Range<usize>,
    part: Range<usize>,
    visit: &mut dyn FnMut(usize),
) -> Result<(), Descriptor> {
    let object = cell.start..cell.end - WORD;
    // SAFETY: by the caller's promise, the last word is zero or was put there by `attach`.
    unsafe { Descriptor::decode(of(cell), object.len()).trace(object, part, visit) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_make_descriptor(bitmap: *const usize, bits: usize) -> usize {
    if bits == 0 {
        return NO_POINTERS;
    }
    // SAFETY: the program passes that many bits.
    let bitmap = unsafe { std::slice::from_raw_parts(bitmap, bits.div_ceil(BITS)) };
    let Some(last) = (0..bits).rfind(|&index| is_set(bitmap, index)) else {
        return NO_POINTERS;
    };
    let (words, last_mask) = (last / BITS + 1, usize::MAX >> (BITS - 1 - last % BITS));
    if last < BITS - TAG_BITS as usize {
        return (bitmap[0] & last_mask).reverse_bits() | BITMAP;
    }
    // SAFETY: any size may be asked for.
    let array = unsafe { libc::malloc((1 + words) * WORD) }.cast::<usize>();
    if array.is_null() {
        return (last + 1) * WORD;
    }
    // SAFETY: it has room for the length and the words.
    unsafe {
        array.write(words);
        array
            .add(1)
            .copy_from_nonoverlapping(bitmap.as_ptr(), words);
        *array.add(words) &= last_mask;
    }
    procedure(LONG_BITMAP, array.expose_provenance())
}

/// How to make the descriptors of a kind's objects.
struct Template {
    word: usize,
    adds_size: bool,
}

impl Template {
    fn word(&self, size: usize) -> usize {
        self.word.wrapping_add(size * usize::from(self.adds_size))
    }
}

/// The kinds that every program has, by number.
const STANDARD_KINDS: [Kind; 4] = [
    Kind::Collected(Contents::Bytes),
    Kind::Collected(Contents::Words),
    Kind::Uncollectable(Contents::Words),
    Kind::Uncollectable(Contents::Bytes),
];

static KINDS: [OnceLock<Template>; 64] = [const { OnceLock::new() }; _];

/// How the objects of a kind are allocated.
#[derive(Clone, Copy)]
pub enum Kind {
    /// Like those of `GC_malloc` or `GC_malloc_atomic`.
    Collected(Contents),
    /// Like those of `GC_malloc_uncollectable` or `GC_malloc_atomic_uncollectable`.
    Uncollectable(Contents),
    /// With this descriptor.
    Described(usize),
}

impl Kind {
    /// The kind that the program knows by `number`.
    #[inline]
    pub fn numbered(number: c_int) -> Self {
        let index = number as usize;
        if let Some(&kind) = STANDARD_KINDS.get(index) {
            return kind;
        }
        match KINDS.get(index).and_then(OnceLock::get) {
            Some(Template {
                word: 0,
                adds_size: true,
            }) => Self::Collected(Contents::Words),
            Some(_) => Self::Described(procedure(OF_KIND, index)),
            None => hooks::fail(format_args!("GC_new_kind has made no kind {number}")),
        }
    }
}

/// Besom's own free lists serve every kind, so the program gets a list that stays empty.
#[unsafe(no_mangle)]
extern "C" fn GC_new_free_list() -> *mut libc::c_void {
    /// One for each multiple of 16 bytes up to 2 KiB.
    const HEADS: usize = 129;
    // SAFETY: any size may be asked for.
    let heads = unsafe { libc::calloc(HEADS, WORD) };
    if heads.is_null() {
        hooks::fail(format_args!("there is no memory for a free list"));
    }
    heads
}

/// New objects are cleared whether or not the program asks for it.
#[unsafe(no_mangle)]
extern "C" fn GC_new_kind(_lists: usize, word: usize, adds_size: c_int, _clear: c_int) -> c_uint {
    static NEXT: AtomicUsize = AtomicUsize::new(STANDARD_KINDS.len());
    let (number, adds_size) = (NEXT.fetch_add(1, Relaxed), adds_size != 0);
    let Some(kind) = KINDS.get(number) else {
        hooks::fail(format_args!(
            "there cannot be more than {} kinds",
            KINDS.len()
        ));
    };
    kind.get_or_init(|| Template { word, adds_size });
    number as c_uint
}
