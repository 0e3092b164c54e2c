//! Cutting the source into tokens.

use besom::{Gc, Part};

use crate::{Result, fail};

/// A word, a number, a sign, or a string with its quotes. At the end, it is empty.
#[derive(Clone, Copy)]
pub struct Token {
    /// A piece of the source, which it keeps alive: no text is copied, and there is no lifetime.
    pub text: Part<str>,
    pub line: u32,
}

pub fn is_word_start(first: char) -> bool {
    first.is_alphabetic() || first == '_'
}

pub fn tokens(source: Gc<str>) -> Result<Vec<Token>> {
    let (mut tokens, mut rest, mut line) = (Vec::new(), Part::from(source), 1);
    while let Some(first) = rest.chars().next() {
        let span = |belongs: fn(char) -> bool| rest.find(|c| !belongs(c)).unwrap_or(rest.len());
        let length = match first {
            '#' => span(|c| c != '\n'),
            '"' => match rest[1..].find('"') {
                Some(inside) => inside + 2,
                None => return fail(line, "this string never ends"),
            },
            '0'..='9' => span(|c| c.is_ascii_digit() || c == '.'),
            '<' | '>' | '=' | '!' if rest[1..].starts_with('=') => 2,
            _ if is_word_start(first) => span(|c| c.is_alphanumeric() || c == '_'),
            _ => first.len_utf8(),
        };
        let text = Part::map(rest, |rest| &rest[..length]);
        if first != '#' && !first.is_whitespace() {
            tokens.push(Token { text, line });
        }
        line += text.matches('\n').count() as u32;
        rest = Part::map(rest, |rest| &rest[length..]);
    }
    tokens.push(Token { text: rest, line });
    Ok(tokens)
}
