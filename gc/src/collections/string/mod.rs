//! Growable text.

mod drain;
mod traits;

use std::borrow::Cow;
use std::error::Error;
use std::fmt::{self, Write};
use std::ops::{Range, RangeBounds};
use std::str::{self, Utf8Error};
#[doc(no_inline)]
pub use std::string::FromUtf16Error;
use std::string::String as StdString;

use super::vec::checked_range;
use super::{TryReserveError, Vec};

pub use drain::Drain;

/// As [`std::string::String`], but in collected memory and with no destructor. See [the module](super).
///
/// The methods of `str` that make a string, such as `to_string`, make std's. Use `into` in their place,
/// or after them.
///
/// ```
/// use besom::collections::{String, format};
///
/// let mut name: String = "besom".into();
/// name.push('s');
/// let loud: String = name.to_uppercase().into();
/// assert_eq!(format!("{loud}!"), "BESOMS!");
/// ```
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct String {
    /// Always UTF-8.
    bytes: Vec<u8>,
}

impl String {
    /// An empty one. It allocates nothing.
    #[inline]
    #[must_use]
    pub const fn new() -> Self {
        Self { bytes: Vec::new() }
    }

    /// An empty one, with room for `capacity` bytes.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(capacity),
        }
    }

    /// The text in `bytes`, if they are UTF-8.
    pub fn from_utf8(bytes: Vec<u8>) -> Result<Self, FromUtf8Error> {
        match str::from_utf8(&bytes) {
            Ok(_) => Ok(Self { bytes }),
            Err(error) => Err(FromUtf8Error { bytes, error }),
        }
    }

    /// The text in `bytes`.
    ///
    /// # Safety
    /// They are UTF-8.
    #[inline]
    pub unsafe fn from_utf8_unchecked(bytes: Vec<u8>) -> Self {
        Self { bytes }
    }

    /// The text in `bytes`, with U+FFFD for what is not UTF-8. `into` turns the result into a `String`.
    pub fn from_utf8_lossy(bytes: &[u8]) -> Cow<'_, str> {
        StdString::from_utf8_lossy(bytes)
    }

    /// The text in `units`, if they are UTF-16.
    pub fn from_utf16(units: &[u16]) -> Result<Self, FromUtf16Error> {
        StdString::from_utf16(units).map(Self::from)
    }

    /// The text in `units`, with U+FFFD for what is not UTF-16.
    pub fn from_utf16_lossy(units: &[u16]) -> Self {
        StdString::from_utf16_lossy(units).into()
    }

    /// The text.
    #[inline]
    pub fn as_str(&self) -> &str {
        // SAFETY: the bytes are UTF-8.
        unsafe { str::from_utf8_unchecked(&self.bytes) }
    }

    /// The text, to change.
    #[inline]
    pub fn as_mut_str(&mut self) -> &mut str {
        // SAFETY: the bytes are UTF-8, and a `str` keeps them so.
        unsafe { str::from_utf8_unchecked_mut(&mut self.bytes) }
    }

    /// The bytes of the text.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The bytes, to change.
    ///
    /// # Safety
    /// They are UTF-8 again when the borrow ends.
    #[inline]
    pub unsafe fn as_mut_vec(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    /// The bytes, in the same buffer.
    #[inline]
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Copies the text to a `Box`.
    pub fn into_boxed_str(self) -> Box<str> {
        self.as_str().into()
    }

    /// Copies the text to memory that is never freed.
    pub fn leak<'a>(self) -> &'a mut str {
        Box::leak(self.into_boxed_str())
    }

    /// Its length in bytes.
    #[inline]
    pub const fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Whether its length is zero.
    #[inline]
    pub const fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// How many bytes it can hold without a new buffer.
    #[inline]
    pub const fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Makes room for `additional` more bytes, and perhaps for further ones.
    #[inline]
    #[track_caller]
    pub fn reserve(&mut self, additional: usize) {
        self.bytes.reserve(additional);
    }

    /// Makes room for just `additional` more bytes.
    #[track_caller]
    pub fn reserve_exact(&mut self, additional: usize) {
        self.bytes.reserve_exact(additional);
    }

    /// As [`reserve`](Self::reserve), but returns an error in place of a panic.
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.bytes.try_reserve(additional)
    }

    /// As [`reserve_exact`](Self::reserve_exact), but returns an error in place of a panic.
    pub fn try_reserve_exact(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.bytes.try_reserve_exact(additional)
    }

    /// Moves to a buffer that just holds the text, if the heap has room for one.
    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }

    /// As [`shrink_to_fit`](Self::shrink_to_fit), but leaves room for `capacity` bytes.
    pub fn shrink_to(&mut self, capacity: usize) {
        self.bytes.shrink_to(capacity);
    }

    /// Adds a character at the end.
    #[inline]
    #[track_caller]
    pub fn push(&mut self, character: char) {
        if character.is_ascii() {
            self.bytes.push(character as u8);
        } else {
            self.push_str(character.encode_utf8(&mut [0; 4]));
        }
    }

    /// Adds `text` at the end.
    #[inline]
    #[track_caller]
    pub fn push_str(&mut self, text: &str) {
        self.bytes.extend_by_copying(text.as_bytes());
    }

    /// Adds a copy of the text in `range` at the end.
    #[track_caller]
    pub fn extend_from_within(&mut self, range: impl RangeBounds<usize>) {
        let range = self.whole_characters(range);
        // With the room made first, no panic can leave half a character.
        self.reserve(range.len());
        self.bytes.extend_from_within(range);
    }

    /// Adds a character at byte `index`. Panics unless that is between two characters.
    #[track_caller]
    pub fn insert(&mut self, index: usize, character: char) {
        self.insert_str(index, character.encode_utf8(&mut [0; 4]));
    }

    /// Adds `text` at byte `index`. Panics unless that is between two characters.
    #[track_caller]
    pub fn insert_str(&mut self, index: usize, text: &str) {
        self.replace_range(index..index, text);
    }

    /// Puts `text` in place of the bytes in `range`. Panics unless those are whole characters.
    #[track_caller]
    pub fn replace_range(&mut self, range: impl RangeBounds<usize>, text: &str) {
        let range = self.whole_characters(range);
        self.reserve(text.len().saturating_sub(range.len()));
        self.bytes.drain(range.clone());
        self.push_str(text);
        self.bytes[range.start..].rotate_right(text.len());
    }

    /// Removes the last character.
    #[inline]
    pub fn pop(&mut self) -> Option<char> {
        let (index, last) = self.char_indices().next_back()?;
        self.bytes.truncate(index);
        Some(last)
    }

    /// Removes the character that starts at byte `index`. Panics if none does.
    #[track_caller]
    pub fn remove(&mut self, index: usize) -> char {
        let character = self[index..].chars().next();
        let character = character.expect("cannot remove a character at the end of a string");
        self.bytes.drain(index..index + character.len_utf8());
        character
    }

    /// Removes the bytes from `len` on. Panics if that would cut a character.
    #[inline]
    #[track_caller]
    pub fn truncate(&mut self, len: usize) {
        if len < self.len() {
            self.bytes.truncate(self.whole_characters(..len).end);
        }
    }

    /// Removes all the text, and keeps the buffer.
    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Removes the text from byte `at` on, and returns it. Panics unless that is between two characters.
    #[must_use = "use `truncate` if the other half is not needed"]
    #[track_caller]
    pub fn split_off(&mut self, at: usize) -> Self {
        let rest = self[at..].into();
        self.bytes.truncate(at);
        rest
    }

    /// Keeps only the characters for which `keep` holds. If that panics, the string is left empty.
    pub fn retain(&mut self, mut keep: impl FnMut(char) -> bool) {
        let mut bytes = std::mem::take(&mut self.bytes);
        let (mut read, mut kept) = (0, 0);
        // SAFETY: `read` is at the start of a character, and nothing from there on has been changed.
        while let Some(character) = unsafe { str::from_utf8_unchecked(&bytes[read..]) }
            .chars()
            .next()
        {
            read += character.len_utf8();
            if keep(character) {
                kept += character.encode_utf8(&mut bytes[kept..read]).len();
            }
        }
        bytes.truncate(kept);
        self.bytes = bytes;
    }

    /// `range` as two indices. Panics unless it holds whole characters of the text.
    #[track_caller]
    fn whole_characters(&self, range: impl RangeBounds<usize>) -> Range<usize> {
        let range = checked_range(range, self.len());
        _ = &self[range.clone()];
        range
    }
}

/// The working part of `format!`.
#[doc(hidden)]
#[track_caller]
pub fn formatted(arguments: fmt::Arguments<'_>) -> String {
    if let Some(text) = arguments.as_str() {
        return text.into();
    }
    let mut text = String::new();
    (text.write_fmt(arguments)).expect("a formatting trait returned an error of its own");
    text
}

/// From [`String::from_utf8`]: the bytes were not UTF-8.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FromUtf8Error {
    bytes: Vec<u8>,
    error: Utf8Error,
}

impl FromUtf8Error {
    /// The bytes that were given.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Gives them back.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Where they went wrong.
    pub fn utf8_error(&self) -> Utf8Error {
        self.error
    }
}

impl fmt::Display for FromUtf8Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(formatter)
    }
}

impl Error for FromUtf8Error {}
