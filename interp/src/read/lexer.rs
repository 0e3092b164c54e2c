//! Cuts text into tokens.

use std::rc::Rc;

use crate::number;
use crate::port::Input;
use crate::value::Value;
use crate::value::error::{Category, Error, Result, abridged};
use crate::value::memory::{Push, room_for};
use crate::value::source::{Source, Span};

pub const CHARACTER_NAMES: [(&str, char); 9] = [
    ("alarm", '\x07'),
    ("backspace", '\x08'),
    ("delete", '\x7f'),
    ("escape", '\x1b'),
    ("newline", '\n'),
    ("null", '\0'),
    ("return", '\r'),
    ("space", ' '),
    ("tab", '\t'),
];

/// Names from before R7RS, which are read but not written.
const OLD_CHARACTER_NAMES: [(&str, char); 5] = [
    ("nul", '\0'),
    ("linefeed", '\n'),
    ("page", '\x0c'),
    ("altmode", '\x1b'),
    ("rubout", '\x7f'),
];

pub const ESCAPES: [(char, char); 5] = [
    ('a', '\x07'),
    ('b', '\x08'),
    ('t', '\t'),
    ('n', '\n'),
    ('r', '\r'),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    List,
    Vector,
    Bytevector,
}

pub enum Token {
    Atom(Value),
    /// With the character that must close it.
    Open(Shape, char),
    Close(char),
    Dot,
    /// A quotation mark, by the name of the form that it stands for.
    Abbreviation(&'static str),
    DatumComment,
    Label(u64),
    Reference(u64),
}

fn is_space(c: char) -> bool {
    // Zero-width spaces and the byte-order marks of files that were joined cannot be seen either.
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

fn is_curly_quote(c: char) -> bool {
    matches!(c, '‘' | '’' | '“' | '”' | '„')
}

/// Whether `c` cannot be part of a name, unless that is written between vertical lines.
pub fn is_delimiter(c: char) -> bool {
    matches!(c, '(' | ')' | '[' | ']' | '"' | ';' | '|' | '`' | ',')
        || is_space(c)
        || is_curly_quote(c)
        || c.is_control()
}

pub struct Lexer<'a> {
    pub input: &'a mut Input,
    /// The source that `input` holds, if it is a program.
    pub source: Option<&'a Rc<Source>>,
    /// Where the last token started.
    pub start: usize,
}

impl Lexer<'_> {
    pub fn span(&self, start: usize, end: usize) -> Option<Span> {
        self.source.map(|source| Span {
            source: source.clone(),
            start,
            end,
        })
    }

    /// An error in the text from the start of the token up to here.
    pub fn error(&self, message: impl Into<String>) -> Error {
        self.place(Error::new(message))
    }

    fn place(&self, error: Error) -> Error {
        error
            .category(Category::Read)
            .at(self.span(self.start, self.input.offset()))
    }

    /// The text has ended inside something that began with the character at `start`.
    pub fn incomplete(&self, message: &str, start: usize) -> Error {
        Error::new(message)
            .category(Category::Incomplete)
            .at(self.span(start, start + 1))
    }

    pub fn next_token(&mut self) -> Result<Option<Token>> {
        loop {
            self.start = self.input.offset();
            let Some(first) = self.input.next_char()? else {
                return Ok(None);
            };
            return Ok(Some(match first {
                ';' => {
                    self.input.skip_line()?;
                    continue;
                }
                '#' => match self.after_hash()? {
                    Some(token) => token,
                    None => continue,
                },
                '(' => Token::Open(Shape::List, ')'),
                '[' => Token::Open(Shape::List, ']'),
                ')' | ']' => Token::Close(first),
                '\'' => Token::Abbreviation("quote"),
                '`' => Token::Abbreviation("quasiquote"),
                ',' if self.input.skip('@')? => Token::Abbreviation("unquote-splicing"),
                ',' => Token::Abbreviation("unquote"),
                '"' => Token::Atom(Value::string_of(&self.quoted('"', "string")?)?),
                '|' => Token::Atom(Value::symbol(&self.quoted('|', "symbol")?)?),
                // Old DOS editors end a file with Ctrl-Z.
                c if is_space(c) || (c == '\x1a' && self.input.peek_char()?.is_none()) => continue,
                c if is_curly_quote(c) => {
                    let straight = if matches!(c, '‘' | '’') {
                        '\''
                    } else {
                        '"'
                    };
                    let error = self.error(format!("{c} is a curly quote"));
                    return Err(error.help(format!("write a straight quote: {straight}")));
                }
                c if c.is_control() => {
                    let code = u32::from(c);
                    return Err(self.error(format!("unexpected control character U+{code:04X}")));
                }
                c => self.word(c)?,
            }));
        }
    }

    fn rest_of_word(&mut self, mut word: String) -> Result<String> {
        while let Some(c) = self.input.peek_char()?.filter(|&c| !is_delimiter(c)) {
            word.try_push(c)?;
            self.input.next_char()?;
        }
        // Its users fold its case.
        room_for(2 * word.len()).map(|()| word)
    }

    fn number(&self, text: &str) -> Result<Option<Value>> {
        number::text::parse(text, 10).map_err(|error| self.place(error))
    }

    fn word(&mut self, first: char) -> Result<Token> {
        let mut word = self.rest_of_word(first.into())?;
        if word == "." {
            return Ok(Token::Dot);
        }
        if number::text::looks_numeric(&word) {
            let number = self.number(&word)?;
            return number
                .map(Token::Atom)
                .ok_or_else(|| self.error("this ratio divides by zero"));
        }
        if self.input.fold_case {
            word = caseless::default_case_fold_str(&word);
        }
        Value::symbol(&word).map(Token::Atom)
    }

    /// Gives no token for a comment or a directive.
    fn after_hash(&mut self) -> Result<Option<Token>> {
        if self.input.skip('|')? {
            return self.block_comment().map(|()| None);
        }
        if self.input.skip('!')? {
            return self.directive().map(|()| None);
        }
        Ok(Some(if self.input.skip('(')? {
            Token::Open(Shape::Vector, ')')
        } else if self.input.skip('[')? {
            Token::Open(Shape::Vector, ']')
        } else if self.input.skip(';')? {
            Token::DatumComment
        } else if self.input.skip('\\')? {
            Token::Atom(self.character()?.into())
        } else if self.input.peek_char()?.is_some_and(|c| c.is_ascii_digit()) {
            self.label()?
        } else {
            let word = self.rest_of_word("#".into())?;
            match word.to_ascii_lowercase().as_str() {
                "#t" | "#true" => Token::Atom(Value::TRUE),
                "#f" | "#false" => Token::Atom(Value::FALSE),
                "#u8" if self.input.skip('(')? => Token::Open(Shape::Bytevector, ')'),
                "#u8" if self.input.skip('[')? => Token::Open(Shape::Bytevector, ']'),
                _ => match self.number(&word)? {
                    Some(number) => Token::Atom(number),
                    None => return Err(self.error(format!("unknown syntax {}", abridged(&word)))),
                },
            }
        }))
    }

    fn block_comment(&mut self) -> Result<()> {
        let mut depth = 1usize;
        while depth > 0 {
            match self.input.next_char()? {
                Some('|') if self.input.skip('#')? => depth -= 1,
                Some('#') if self.input.skip('|')? => depth += 1,
                Some(_) => {}
                None => return Err(self.incomplete("this comment is never closed", self.start)),
            }
        }
        Ok(())
    }

    fn directive(&mut self) -> Result<()> {
        if matches!(self.input.peek_char()?, Some('/' | ' ')) {
            // The first line of a script.
            return self.input.skip_line();
        }
        match self
            .rest_of_word(String::new())?
            .to_ascii_lowercase()
            .as_str()
        {
            "fold-case" => self.input.fold_case = true,
            "no-fold-case" => self.input.fold_case = false,
            "r7rs" => {}
            other => return Err(self.error(format!("unknown directive #!{}", abridged(other)))),
        }
        Ok(())
    }

    fn label(&mut self) -> Result<Token> {
        let mut digits = String::new();
        let last = loop {
            match self.input.next_char()? {
                Some(c) if c.is_ascii_digit() => digits.try_push(c)?,
                other => break other,
            }
        };
        match (digits.parse(), last) {
            (Ok(label), Some('=')) => Ok(Token::Label(label)),
            (Ok(label), Some('#')) => Ok(Token::Reference(label)),
            _ => Err(self.error("a datum label is written #1= or #1#")),
        }
    }

    fn character(&mut self) -> Result<char> {
        let Some(first) = self.input.next_char()? else {
            return Err(self.incomplete("a character must follow #\\", self.start));
        };
        let name = if is_delimiter(first) {
            first.into()
        } else {
            self.rest_of_word(first.into())?
        };
        if name.len() == first.len_utf8() {
            return Ok(first);
        }
        let mut names = CHARACTER_NAMES.iter().chain(&OLD_CHARACTER_NAMES);
        let named = names
            .find(|(known, _)| known.eq_ignore_ascii_case(&name))
            .map(|(_, c)| *c);
        named
            .or_else(|| hex_character(name.strip_prefix(['x', 'X'])?))
            .ok_or_else(|| self.error(format!("unknown character #\\{}", abridged(&name))))
    }

    /// The text up to the closing `quote`, with its escapes undone.
    fn quoted(&mut self, quote: char, what: &str) -> Result<String> {
        let opening = self.start;
        let mut text = String::new();
        loop {
            self.start = self.input.offset();
            match self.input.next_char()? {
                Some(c) if c == quote => break,
                Some('\\') => self.escape()?.map_or(Ok(()), |c| text.try_push(c))?,
                Some(c) => text.try_push(c)?,
                None => {
                    let error = self.incomplete(&format!("this {what} is never closed"), opening);
                    return Err(match text.contains(is_curly_quote) {
                        true => error.help("a curly quote does not close it"),
                        false => error,
                    });
                }
            }
        }
        self.start = opening;
        Ok(text)
    }

    fn escape(&mut self) -> Result<Option<char>> {
        match self.input.next_char()? {
            None => Ok(None),
            Some(c @ ('"' | '\\' | '|')) => Ok(Some(c)),
            Some('x' | 'X') => {
                let digits = self.rest_of_word(String::new())?;
                match hex_character(&digits) {
                    Some(c) if self.input.skip(';')? => Ok(Some(c)),
                    _ => Err(self.error("a hexadecimal escape is written like \\x3bb;")),
                }
            }
            Some(c @ (' ' | '\t' | '\r' | '\n')) => self.line_continuation(c).map(|()| None),
            Some(c) => match ESCAPES.iter().find(|(letter, _)| *letter == c) {
                Some((_, meaning)) => Ok(Some(*meaning)),
                None => Err(self
                    .error(format!("unknown escape \\{c}"))
                    .help("write \\\\ for a backslash")),
            },
        }
    }

    fn line_continuation(&mut self, first: char) -> Result<()> {
        let mut c = Some(first);
        while matches!(c, Some(' ' | '\t')) {
            c = self.input.next_char()?;
        }
        match c {
            Some('\r') => drop(self.input.skip('\n')?),
            Some('\n') | None => {}
            Some(_) => return Err(self.error("a backslash before a space must end its line")),
        }
        while self.input.skip(' ')? || self.input.skip('\t')? {}
        Ok(())
    }
}

fn hex_character(digits: &str) -> Option<char> {
    let code = u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| !digits.starts_with('+'))?;
    char::from_u32(code)
}
