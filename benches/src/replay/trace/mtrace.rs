//! The output of glibc's `mtrace`.
//!
//! After an optional `@ CALLER`, a line is `+ ADDRESS SIZE` for an allocation, `- ADDRESS` for a
//! free, `< OLD` and then `> NEW SIZE` for a realloc, or `! ADDRESS SIZE` for one that failed.

use std::collections::HashMap;

use anyhow::{Result, anyhow, bail};

use super::{Builder, LineError, Named, parse_size, quote};

/// Whether a trace that starts with `line` is in this format.
pub(super) fn recognises(line: &str) -> bool {
    matches!(
        line.split_whitespace().next(),
        Some("=" | "@" | "+" | "-" | "<" | ">" | "!")
    )
}

pub(super) fn parse<'a>(
    lines: impl Iterator<Item = (usize, &'a str)>,
    builder: &mut Builder,
) -> Result<(), LineError> {
    let mut reader = Reader {
        builder,
        addresses: HashMap::new(),
        displaced: HashMap::new(),
    };
    let mut events = lines.map(|(line, text)| match Event::parse(text) {
        Ok(event) => Ok((line, event)),
        Err(error) => Err((line, error)),
    });
    while let Some((line, event)) = events.next().transpose()? {
        match event {
            Event::Nothing => Ok(()),
            Event::Allocate(address, size) => reader.place(line, None, address, size),
            Event::Free(address) => reader.free(line, address),
            Event::MoveFrom(old) => {
                let Some((next_line, Event::MoveTo(new, size))) = events.next().transpose()? else {
                    return Err((line, anyhow!("no `>` follows this `<`")));
                };
                let slot = reader.vacate(line, old).map_err(|error| (line, error))?;
                reader
                    .place(next_line, slot, new, size)
                    .map_err(|error| (next_line, error))?;
                Ok(())
            }
            Event::MoveTo(..) => Err(anyhow!("no `<` precedes this `>`")),
        }
        .map_err(|error| (line, error))?;
    }
    let unexplained = reader
        .displaced
        .into_iter()
        .min_by_key(|(_, displaced)| displaced.at);
    unexplained.map_or(Ok(()), |(address, displaced)| {
        Err((displaced.at, displaced.error(address)))
    })
}

enum Event {
    Nothing,
    Allocate(u64, usize),
    Free(u64),
    MoveFrom(u64),
    MoveTo(u64, usize),
}

impl Event {
    fn parse(text: &str) -> Result<Self> {
        // A caller's path may hold any character, but it ends with an address in brackets.
        let call = text
            .rsplit_once(']')
            .filter(|_| text.starts_with('@'))
            .map_or(text, |(_, call)| call);
        Ok(match call.split_whitespace().collect::<Vec<_>>()[..] {
            ["=", "Start" | "End"] | ["!", _, _] | ["+", "(nil)", _] | ["-", "(nil)"] => {
                Self::Nothing
            }
            ["+", at, size] => Self::Allocate(parse_address(at)?, parse_size(size, 16)?),
            ["-", at] => Self::Free(parse_address(at)?),
            ["<", at] => Self::MoveFrom(parse_address(at)?),
            [">", at, size] => Self::MoveTo(parse_address(at)?, parse_size(size, 16)?),
            _ => bail!(
                "expected `+ ADDRESS SIZE`, `- ADDRESS`, `< ADDRESS` or `> ADDRESS SIZE`, found {}",
                quote(text)
            ),
        })
    }
}

fn parse_address(text: &str) -> Result<u64> {
    let address = text
        .strip_prefix("0x")
        .and_then(|digits| u64::from_str_radix(digits, 16).ok());
    address.ok_or_else(|| anyhow!("{} is not an address", quote(text)))
}

/// A live allocation whose address was handed out again. glibc logs a realloc after it is done, so
/// another thread can get the old address first. Then the `<` is still to come.
struct Displaced {
    slot: u32,
    since: usize,
    at: usize,
}

impl Displaced {
    fn error(&self, address: u64) -> anyhow::Error {
        anyhow!(
            "{address:#x} is allocated again, but has been live since line {}",
            self.since
        )
    }
}

struct Reader<'a> {
    builder: &'a mut Builder,
    addresses: HashMap<u64, Named>,
    displaced: HashMap<u64, Displaced>,
}

impl Reader<'_> {
    /// Puts a new allocation at `address`, or the one in `slot`.
    fn place(&mut self, line: usize, slot: Option<u32>, address: u64, size: usize) -> Result<()> {
        let slot = match slot {
            Some(slot) => self.builder.reallocate(slot, size).map(|()| slot),
            None => self.builder.allocate(size),
        }?;
        if let Some(Named::Live { slot, line: since }) =
            self.addresses.insert(address, Named::Live { slot, line })
            && let Some(earlier) = self.displaced.insert(
                address,
                Displaced {
                    slot,
                    since,
                    at: line,
                },
            )
        {
            return Err(earlier.error(address));
        }
        Ok(())
    }

    fn free(&mut self, line: usize, address: u64) -> Result<()> {
        match self.addresses.insert(address, Named::Freed { line }) {
            Some(Named::Live { slot, .. }) => self.builder.free(slot),
            Some(Named::Freed { line }) => {
                bail!("double free of {address:#x}, which line {line} freed")
            }
            None => self.builder.trace.unmatched_frees += 1,
        }
        Ok(())
    }

    /// The slot that a realloc moves from `address`, unless it is from before the recording.
    fn vacate(&mut self, line: usize, address: u64) -> Result<Option<u32>> {
        if let Some(displaced) = self.displaced.remove(&address) {
            return Ok(Some(displaced.slot));
        }
        match self.addresses.insert(address, Named::Freed { line }) {
            Some(Named::Live { slot, .. }) => Ok(Some(slot)),
            Some(Named::Freed { line }) => {
                bail!("realloc of {address:#x}, which line {line} freed")
            }
            None => Ok(None),
        }
    }
}
