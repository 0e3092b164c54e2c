//! A Scheme value is one word, whose low bits tell its type.
//!
//! | Low bits | Type | The rest of the word |
//! |---|---|---|
//! | `00` | fixnum | a 62-bit integer |
//! | `10` | float | a rotated double: zero, or of magnitude 2^-127 to 2^129 |
//! | `1111` | constant or character | which one |
//! | other odd | see [`Tag`] | the address of a collected object |
//!
//! A tagged address points into its object, which is all that the collector asks for. So a value
//! may be kept anywhere, and nothing in the interpreter registers a root.

#[allow(unsafe_code)]
mod big;
pub mod error;
mod global;
#[allow(unsafe_code)]
mod handle;
#[allow(unsafe_code)]
mod layout;
mod list;
pub mod memory;
pub mod native_stack;
pub mod procedure;
pub mod record;
pub mod source;
pub mod symbol;
pub mod tree;
pub mod units;
#[allow(unsafe_code)]
mod weak;

pub use big::Big;
pub use global::{Global, note_dependent};
pub(crate) use handle::object;
pub use handle::{Claim, Claimed, Handle, Kind, Object};
pub use layout::{Pair, Slots, bytes_of, check_length, element, text_of};
pub use list::{ListBuilder, Pairs};
pub use weak::WeakValue;

use error::{Error, Result};

/// Equality of two values is `eq?`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Value(u64);

/// The low four bits of a value that is not an immediate number.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Tag {
    Pair = 1,
    /// A Rust value behind a [`Handle`].
    Object = 3,
    Closure = 5,
    Vector = 7,
    Record = 9,
    Bytevector = 11,
    String = 13,
    Immediate = 15,
}

const TAG_MASK: u64 = 0b1111;
const NUMBER_MASK: u64 = 0b11;
const FIXNUM_SHIFT: u32 = 2;
const FLOAT_TAG: u64 = 0b10;
/// Added to a double, turns two bits of the common exponents into `FLOAT_TAG`.
const FLOAT_BIAS: u64 = (2 << 58) + (FLOAT_TAG << 60);
const FLOAT_ROTATION: u32 = 4;
const CHAR_TAG: u8 = 0x1f;

impl Value {
    pub const ZERO: Self = Self(0);
    pub const FALSE: Self = Self::constant(0);
    pub const TRUE: Self = Self::constant(1);
    pub const NIL: Self = Self::constant(2);
    pub const UNSPECIFIED: Self = Self::constant(3);
    pub const EOF: Self = Self::constant(4);
    /// Fills a variable that has no value yet. Programs never see it.
    pub const UNBOUND: Self = Self::constant(5);
    /// The type of the record that carries zero or several values as a list.
    const MULTIPLE: Self = Self::constant(6);

    const fn constant(index: u64) -> Self {
        Self(index << 8 | Tag::Immediate as u64)
    }

    #[inline(always)]
    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub fn tag_bits(self) -> u8 {
        (self.0 & TAG_MASK) as u8
    }

    #[inline(always)]
    pub fn has(self, tag: Tag) -> bool {
        self.0.wrapping_sub(tag as u64) & TAG_MASK == 0
    }

    /// Where the object starts, unless the value is immediate.
    pub fn address(self) -> Option<usize> {
        (self.0 & 1 == 1 && !self.has(Tag::Immediate)).then_some((self.0 & !TAG_MASK) as usize)
    }

    #[inline(always)]
    pub fn is_true(self) -> bool {
        self != Self::FALSE
    }

    #[inline(always)]
    pub fn fixnum(n: i64) -> Option<Self> {
        n.checked_mul(1 << FIXNUM_SHIFT)
            .map(|bits| Self(bits as u64))
    }

    /// A length, index or count, all of which are far below the largest fixnum.
    #[inline(always)]
    pub const fn count(n: usize) -> Self {
        Self((n as u64) << FIXNUM_SHIFT)
    }

    /// An aligned address that passes for a fixnum, and still keeps its object alive.
    #[inline(always)]
    pub fn from_pointer<T>(pointer: *const T) -> Self {
        const { assert!(align_of::<T>() > NUMBER_MASK as usize) };
        Self(pointer as u64)
    }

    #[inline(always)]
    pub fn as_fixnum(self) -> Option<i64> {
        (self.0 & NUMBER_MASK == 0).then_some(self.0 as i64 >> FIXNUM_SHIFT)
    }

    /// The number in a fixnum. Anything negative or of another type comes out above any length.
    #[inline(always)]
    pub fn as_offset(self) -> usize {
        self.0.rotate_right(FIXNUM_SHIFT) as usize
    }

    /// Two fixnums, still scaled: they compare, add and subtract as they are.
    #[inline(always)]
    pub fn scaled_fixnums(self, other: Self) -> Option<(i64, i64)> {
        ((self.0 | other.0) & NUMBER_MASK == 0).then_some((self.0 as i64, other.0 as i64))
    }

    #[inline(always)]
    pub fn fixnum_add(self, other: Self) -> Option<Self> {
        let (a, b) = self.scaled_fixnums(other)?;
        a.checked_add(b).map(|sum| Self(sum as u64))
    }

    #[inline(always)]
    pub fn fixnum_sub(self, other: Self) -> Option<Self> {
        let (a, b) = self.scaled_fixnums(other)?;
        a.checked_sub(b).map(|difference| Self(difference as u64))
    }

    #[inline(always)]
    pub fn fixnum_mul(self, other: Self) -> Option<Self> {
        let (a, b) = self.scaled_fixnums(other)?;
        a.checked_mul(b >> FIXNUM_SHIFT)
            .map(|product| Self(product as u64))
    }

    #[inline(always)]
    pub fn immediate_float(x: f64) -> Option<Self> {
        let bits = x
            .to_bits()
            .wrapping_add(FLOAT_BIAS)
            .rotate_left(FLOAT_ROTATION);
        (bits & NUMBER_MASK == FLOAT_TAG).then_some(Self(bits))
    }

    #[inline(always)]
    pub fn as_immediate_float(self) -> Option<f64> {
        let bits = self.0.rotate_right(FLOAT_ROTATION).wrapping_sub(FLOAT_BIAS);
        (self.0 & NUMBER_MASK == FLOAT_TAG).then_some(f64::from_bits(bits))
    }

    #[inline]
    pub fn float(x: f64) -> Result<Self> {
        Self::immediate_float(x).map_or_else(|| Self::object(x), Ok)
    }

    #[inline]
    pub fn as_float(self) -> Option<f64> {
        self.as_immediate_float()
            .or_else(|| self.downcast::<f64>().map(|boxed| *boxed))
    }

    #[inline(always)]
    pub fn is_char(self) -> bool {
        self.0 as u8 == CHAR_TAG
    }

    #[inline]
    pub fn char(self) -> Result<char> {
        self.as_char()
            .ok_or_else(|| Error::expected("a character", self))
    }

    #[inline]
    pub fn as_char(self) -> Option<char> {
        char::from_u32((self.0 >> 8) as u32).filter(|_| self.is_char())
    }

    /// What `(values item ...)` returns.
    pub fn multiple(items: &[Self]) -> Result<Self> {
        match items {
            [only] => Ok(*only),
            _ => Self::record(Self::MULTIPLE, &[Self::list(items)?]),
        }
    }

    /// The list of values, if this stands for none or several.
    pub fn as_multiple(self) -> Option<Self> {
        self.as_record_of(Self::MULTIPLE)?
            .fields()
            .first()
            .map(std::cell::Cell::get)
    }
}

impl From<bool> for Value {
    #[inline(always)]
    fn from(truth: bool) -> Self {
        Self::constant(u64::from(truth))
    }
}

impl From<char> for Value {
    #[inline(always)]
    fn from(c: char) -> Self {
        Self(u64::from(c) << 8 | u64::from(CHAR_TAG))
    }
}

impl From<u8> for Value {
    #[inline(always)]
    fn from(byte: u8) -> Self {
        Self::count(byte.into())
    }
}

impl From<()> for Value {
    fn from((): ()) -> Self {
        Self::UNSPECIFIED
    }
}
