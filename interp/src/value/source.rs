//! Source text, decoded from however it was saved, and places in it.

use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::error::{Category, Error, Result};

pub struct Source {
    pub name: String,
    /// Where `include` looks for files.
    pub folder: PathBuf,
    pub text: String,
}

/// A range of bytes in a source.
#[derive(Clone)]
pub struct Span {
    pub source: Rc<Source>,
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// `file:line:column`, counting from one.
    pub fn location(&self) -> String {
        let before = &self.source.text[..self.start];
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        format!("{}:{line}:{column}", self.source.name)
    }
}

impl Source {
    /// Every kind of line ending becomes a line feed, inside string literals too.
    pub fn new(name: &str, text: &str) -> Self {
        let text = text
            .trim_start_matches('\u{feff}')
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        Self {
            name: name.to_owned(),
            folder: PathBuf::new(),
            text,
        }
    }

    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let bytes = fs::read(path).map_err(|error| Error::io(&format!("read {name}"), &error))?;
        let folder = path.parent().map(Path::to_owned).unwrap_or_default();
        Ok(Self {
            folder,
            ..Self::decode(&name, &bytes)?
        })
    }

    /// Takes UTF-8, and UTF-16 that starts with a byte-order mark.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self> {
        let decoded = match bytes {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err((String::new(), "UTF-32")),
            [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
            [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
            [0, 1..=127, 0, ..] | [1..=127, 0, _, 0, ..] => {
                Err((String::new(), "UTF-16 with no byte-order mark"))
            }
            _ => utf8(bytes),
        };
        decoded
            .map(|text| Self::new(name, &text))
            .map_err(|(valid, fault)| {
                let line = Self::new(name, &valid).text.matches('\n').count() + 1;
                Error::new(format!("cannot read {name}: line {line} is {fault}"))
                    .category(Category::Read)
                    .help("save the file as UTF-8")
            })
    }
}

/// The text, or else as much of it as is valid and what is wrong with the rest.
type Decoded = std::result::Result<String, (String, &'static str)>;

fn utf8(bytes: &[u8]) -> Decoded {
    match bytes.utf8_chunks().next() {
        Some(chunk) if !chunk.invalid().is_empty() => {
            Err((chunk.valid().into(), "not valid UTF-8"))
        }
        chunk => Ok(chunk.map_or("", |chunk| chunk.valid()).into()),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::new();
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match decoded {
            Ok(c) => text.push(c),
            Err(_) => return Err((text, "not valid UTF-16")),
        }
    }
    if odd_byte.is_empty() {
        Ok(text)
    } else {
        Err((text, "not valid UTF-16"))
    }
}
