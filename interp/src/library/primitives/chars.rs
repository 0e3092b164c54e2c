//! Characters.

use caseless::Caseless;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

use super::{Primitive, chain, fixed, ok, variadic};
use crate::value::Value;
use crate::value::error::{Error, Result};

pub static TABLE: &[Primitive] = &[
    fixed("char?", 1, |a| ok(a[0].is_char())),
    fixed("char->integer", 1, |a| {
        Ok(Value::count(a[0].char()? as usize))
    }),
    fixed("integer->char", 1, |a| {
        let c = u32::try_from(a[0].as_offset())
            .ok()
            .and_then(char::from_u32);
        ok(c.ok_or_else(|| Error::expected("a Unicode scalar value", a[0]))?)
    }),
    variadic("char=?", 1, |a| chain(a, Value::char, char::eq)),
    variadic("char<?", 1, |a| chain(a, Value::char, char::lt)),
    variadic("char>?", 1, |a| chain(a, Value::char, char::gt)),
    variadic("char<=?", 1, |a| chain(a, Value::char, char::le)),
    variadic("char>=?", 1, |a| chain(a, Value::char, char::ge)),
    variadic("char-ci=?", 1, |a| chain(a, folded, char::eq)),
    variadic("char-ci<?", 1, |a| chain(a, folded, char::lt)),
    variadic("char-ci>?", 1, |a| chain(a, folded, char::gt)),
    variadic("char-ci<=?", 1, |a| chain(a, folded, char::le)),
    variadic("char-ci>=?", 1, |a| chain(a, folded, char::ge)),
    fixed("char-alphabetic?", 1, |a| ok(a[0].char()?.is_alphabetic())),
    fixed("char-numeric?", 1, |a| ok(is_digit(a[0].char()?))),
    fixed("char-whitespace?", 1, |a| ok(a[0].char()?.is_whitespace())),
    fixed("char-upper-case?", 1, |a| ok(a[0].char()?.is_uppercase())),
    fixed("char-lower-case?", 1, |a| ok(a[0].char()?.is_lowercase())),
    fixed("digit-value", 1, |a| {
        Ok(digit_value(a[0].char()?).map_or(Value::FALSE, Value::count))
    }),
    fixed("char-upcase", 1, |a| {
        a[0].char()
            .and_then(|c| ok(only(c.to_uppercase()).unwrap_or(c)))
    }),
    fixed("char-downcase", 1, |a| {
        a[0].char()
            .and_then(|c| ok(c.to_lowercase().next().unwrap_or(c)))
    }),
    fixed("char-foldcase", 1, |a| ok(folded(a[0])?)),
];

/// The result of a change of case, unless it takes several characters.
fn only(mut chars: impl Iterator<Item = char>) -> Option<char> {
    chars.next().filter(|_| chars.next().is_none())
}

fn folded(value: Value) -> Result<char> {
    let c = value.char()?;
    Ok(only([c].into_iter().default_case_fold())
        .or_else(|| only(c.to_lowercase()))
        .unwrap_or(c))
}

fn is_digit(c: char) -> bool {
    c.is_ascii_digit() || (!c.is_ascii() && c.general_category() == GeneralCategory::DecimalNumber)
}

/// Unicode promises that digits come in runs from zero to nine.
fn digit_value(c: char) -> Option<usize> {
    let run = ('\0'..=c)
        .rev()
        .take_while(|&earlier| is_digit(earlier))
        .count();
    run.checked_sub(1).map(|before| before % 10)
}
