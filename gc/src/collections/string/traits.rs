//! The standard traits, and conversions to and from std's types.

use std::borrow::Cow;
use std::convert::Infallible;
use std::error::Error;
use std::ffi::{OsStr, OsString};
use std::net::ToSocketAddrs;
use std::ops::{Add, AddAssign};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::str::FromStr;
use std::string::String as StdString;
use std::sync::Arc;
use std::{fmt, io};

use super::{FromUtf8Error, String};
use crate::collections::Vec;
use crate::collections::view::viewed_as;
use crate::handle::Gc;

viewed_as!(String => str, as_str, as_mut_str);

macro_rules! lends {
    ($($target:ty),+) => {$(
        impl AsRef<$target> for String {
            #[inline]
            fn as_ref(&self) -> &$target {
                self.as_str().as_ref()
            }
        }
    )+};
}

lends!(str, [u8], OsStr, Path);

impl AsMut<str> for String {
    fn as_mut(&mut self) -> &mut str {
        self
    }
}

impl Clone for String {
    #[inline]
    #[track_caller]
    fn clone(&self) -> Self {
        self.as_str().into()
    }

    fn clone_from(&mut self, source: &Self) {
        self.clear();
        self.push_str(source);
    }
}

impl fmt::Display for String {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.as_str(), formatter)
    }
}

impl fmt::Write for String {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push_str(text);
        Ok(())
    }

    #[inline]
    fn write_char(&mut self, character: char) -> fmt::Result {
        self.push(character);
        Ok(())
    }
}

macro_rules! compares_as_text {
    ($($other:ty),+) => {$(
        impl PartialEq<$other> for String {
            #[inline]
            fn eq(&self, other: &$other) -> bool {
                self[..] == other[..]
            }
        }

        impl PartialEq<String> for $other {
            #[inline]
            fn eq(&self, other: &String) -> bool {
                self[..] == other[..]
            }
        }
    )+};
}

compares_as_text!(str, &str, StdString, Cow<'_, str>);

impl Add<&str> for String {
    type Output = Self;

    #[inline]
    #[track_caller]
    fn add(mut self, text: &str) -> Self {
        self.push_str(text);
        self
    }
}

impl AddAssign<&str> for String {
    #[inline]
    #[track_caller]
    fn add_assign(&mut self, text: &str) {
        self.push_str(text);
    }
}

/// Implements `Extend` and `FromIterator` for each kind of piece, given how to add one.
macro_rules! joins {
    ($([$($lifetime:lifetime)?] $piece:ty: $add:expr;)+) => {$(
        impl<$($lifetime)?> Extend<$piece> for String {
            fn extend<I: IntoIterator<Item = $piece>>(&mut self, pieces: I) {
                let add: fn(&mut Self, $piece) = $add;
                pieces.into_iter().for_each(|piece| add(self, piece));
            }
        }

        impl<$($lifetime)?> FromIterator<$piece> for String {
            fn from_iter<I: IntoIterator<Item = $piece>>(pieces: I) -> Self {
                let mut all = Self::new();
                all.extend(pieces);
                all
            }
        }
    )+};
}

joins! {
    [] char: Self::push;
    ['a] &'a char: |all, &character| all.push(character);
    ['a] &'a str: Self::push_str;
    ['a] Cow<'a, str>: |all, text| all.push_str(&text);
    [] String: |all, text| all.push_str(&text);
    [] StdString: |all, text| all.push_str(&text);
    [] Box<str>: |all, text| all.push_str(&text);
}

impl Extend<String> for StdString {
    fn extend<I: IntoIterator<Item = String>>(&mut self, pieces: I) {
        pieces.into_iter().for_each(|text| self.push_str(&text));
    }
}

impl FromIterator<String> for StdString {
    fn from_iter<I: IntoIterator<Item = String>>(pieces: I) -> Self {
        (pieces.into_iter()).fold(Self::new(), |all, text| all + text.as_str())
    }
}

impl From<&str> for String {
    #[inline]
    #[track_caller]
    fn from(text: &str) -> Self {
        Self { bytes: text.into() }
    }
}

macro_rules! copies_text {
    ($($source:ty => $target:ty;)+) => {$(
        impl From<$source> for $target {
            #[track_caller]
            fn from(text: $source) -> Self {
                Self::from(&text[..])
            }
        }
    )+};
}

copies_text! {
    &mut str => String;
    &String => String;
    StdString => String;
    &StdString => String;
    Box<str> => String;
    Cow<'_, str> => String;
    String => StdString;
    &String => StdString;
    String => Box<str>;
    String => Rc<str>;
    String => Arc<str>;
    String => Gc<str>;
    String => crate::rc::Rc<str>;
    String => crate::sync::Arc<str>;
    String => std::vec::Vec<u8>;
    String => OsString;
    String => PathBuf;
    String => Box<dyn Error + '_>;
    String => Box<dyn Error + Send + Sync + '_>;
}

impl From<String> for Cow<'_, str> {
    fn from(text: String) -> Self {
        Self::Owned(text.into())
    }
}

impl<'a> From<&'a String> for Cow<'a, str> {
    fn from(text: &'a String) -> Self {
        Self::Borrowed(text)
    }
}

impl From<char> for String {
    #[track_caller]
    fn from(character: char) -> Self {
        character.encode_utf8(&mut [0; 4]).into()
    }
}

impl From<String> for Vec<u8> {
    fn from(text: String) -> Self {
        text.into_bytes()
    }
}

impl TryFrom<Vec<u8>> for String {
    type Error = FromUtf8Error;

    fn try_from(bytes: Vec<u8>) -> Result<Self, FromUtf8Error> {
        Self::from_utf8(bytes)
    }
}

impl ToSocketAddrs for String {
    type Iter = <str as ToSocketAddrs>::Iter;

    fn to_socket_addrs(&self) -> io::Result<Self::Iter> {
        self.as_str().to_socket_addrs()
    }
}

impl FromStr for String {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(text.into())
    }
}
