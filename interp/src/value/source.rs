//! Source text, decoded from however it was saved, and places in it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::error::{Category, Error, Result, abridged};
use super::memory::{Grow, room_for};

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
    /// The line and the column, counting from one.
    pub fn position(&self) -> (usize, usize) {
        let before = &self.source.text[..self.start];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        (before.matches('\n').count() + 1, column)
    }

    /// `file:line:column`.
    pub fn location(&self) -> String {
        let (line, column) = self.position();
        format!("{}:{line}:{column}", self.source.name)
    }
}

impl Source {
    /// Every kind of line ending becomes a line feed, inside string literals too.
    pub fn new(name: &str, mut text: String) -> Self {
        text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
        Self {
            name: name.to_owned(),
            folder: PathBuf::new(),
            text: with_line_feeds(text),
        }
    }

    pub fn open(path: &Path) -> Result<Self> {
        let name = abridged(&path.to_string_lossy());
        let file = File::open(path).map_err(|error| Error::io(&format!("read {name}"), &error))?;
        let size = file
            .metadata()
            .map_or(0, |metadata| metadata.len() as usize);
        let bytes = read_all(file, size, &name)?;
        let folder = path.parent().map(Path::to_owned).unwrap_or_default();
        Ok(Self {
            folder,
            ..Self::decode(&name, bytes)?
        })
    }

    pub fn stdin() -> Result<Self> {
        Self::decode("<stdin>", read_all(std::io::stdin(), 0, "standard input")?)
    }

    /// Takes UTF-8, and UTF-16 that starts with a byte-order mark.
    pub fn decode(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let decoded = match &bytes[..] {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err((String::new(), "UTF-32")),
            [0xff, 0xfe, rest @ ..] => {
                room_for(2 * rest.len()).map(|()| utf16(rest, u16::from_le_bytes))?
            }
            [0xfe, 0xff, rest @ ..] => {
                room_for(2 * rest.len()).map(|()| utf16(rest, u16::from_be_bytes))?
            }
            [0, 1..=127, 0, ..] | [1..=127, 0, _, 0, ..] => {
                Err((String::new(), "UTF-16 with no byte-order mark"))
            }
            _ => utf8(bytes),
        };
        decoded
            .map(|text| Self::new(name, text))
            .map_err(|(valid, fault)| {
                let line = with_line_feeds(valid).matches('\n').count() + 1;
                Error::new(format!("cannot read {name}: line {line} is {fault}"))
                    .category(Category::Read)
                    .help("save the file as UTF-8")
            })
    }
}

fn read_all(mut reader: impl Read, expected_size: usize, name: &str) -> Result<Vec<u8>> {
    const LEAST: usize = 256;
    let mut bytes = Vec::new();
    bytes.make_room(expected_size.saturating_add(LEAST))?;
    loop {
        let room = bytes.capacity() - bytes.len();
        let read = reader.by_ref().take(room as u64).read_to_end(&mut bytes);
        if read.map_err(|error| Error::io(&format!("read {name}"), &error))? < room {
            return Ok(bytes);
        }
        bytes.make_room(LEAST)?;
    }
}

/// Works in place, since a source may be large.
fn with_line_feeds(text: String) -> String {
    if !text.contains('\r') {
        return text;
    }
    let (mut bytes, mut previous) = (text.into_bytes(), 0);
    bytes.retain_mut(|byte| {
        let before = std::mem::replace(&mut previous, *byte);
        if *byte == b'\r' {
            *byte = b'\n';
        }
        (before, previous) != (b'\r', b'\n')
    });
    String::from_utf8(bytes).expect("only whole characters have changed")
}

/// The text, or else as much of it as is valid and what is wrong with the rest.
type Decoded = std::result::Result<String, (String, &'static str)>;

fn utf8(bytes: Vec<u8>) -> Decoded {
    String::from_utf8(bytes).map_err(|error| {
        let valid = error.utf8_error().valid_up_to();
        let mut bytes = error.into_bytes();
        bytes.truncate(valid);
        (
            String::from_utf8(bytes).unwrap_or_default(),
            "not valid UTF-8",
        )
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(3 * pairs.len());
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
