//! Allocation traces, and how they are read from files.

mod mtrace;
mod rep;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::units;

/// One call. A slot names an allocation; slots are reused, so that the replay's table of them
/// stays small and takes little of the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Allocate { slot: u32, size: usize },
    Reallocate { slot: u32, size: usize },
    Free { slot: u32 },
}

impl Op {
    #[inline]
    pub fn slot(self) -> usize {
        let (Self::Allocate { slot, .. } | Self::Reallocate { slot, .. } | Self::Free { slot }) =
            self;
        slot as usize
    }

    /// The size that the slot has afterwards.
    pub fn size(self) -> usize {
        match self {
            Self::Allocate { size, .. } | Self::Reallocate { size, .. } => size,
            Self::Free { .. } => 0,
        }
    }
}

/// A valid sequence of calls.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Trace {
    pub ops: Vec<Op>,
    /// The highest total of live payload.
    pub peak_bytes: usize,
    /// Frees of memory that was allocated before the recording began, which are left out.
    pub unmatched_frees: usize,
}

/// What is wrong with a trace, and on which line.
type LineError = (usize, anyhow::Error);

impl Trace {
    /// Reads a trace in either format. No more than `memory` bytes may be live at once.
    pub fn read(path: &Path, memory: usize) -> Result<Self> {
        let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let trace = Self::parse(&decode(&bytes), memory)
            .map_err(|(line, error)| anyhow!("{}:{line}: {error:#}", path.display()))?;
        ensure!(
            !trace.ops.is_empty(),
            "{}: the trace has no allocations",
            path.display()
        );
        Ok(trace)
    }

    fn parse(text: &str, memory: usize) -> Result<Self, LineError> {
        let ending = if text.contains('\n') { '\n' } else { '\r' };
        let mut lines = (1..)
            .zip(
                text.split(ending)
                    .map(|line| line.trim_start_matches('\u{feff}').trim()),
            )
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
            .peekable();
        let mut builder = Builder {
            memory,
            ..Builder::default()
        };
        if lines
            .peek()
            .is_some_and(|(_, line)| mtrace::recognises(line))
        {
            mtrace::parse(lines, &mut builder)?;
        } else {
            rep::parse(lines, &mut builder)?;
        }
        Ok(builder.trace)
    }
}

/// Text is UTF-8 unless a byte-order mark says UTF-16. Only comments and callers' names go beyond
/// ASCII, so nothing is lost where a byte does not decode.
fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
    String::from_utf16_lossy(&units)
}

/// The start of `text`, quoted for a message.
fn quote(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    format!(
        "{start:?}{}",
        if start.len() < text.len() { "..." } else { "" }
    )
}

fn parse_size(text: &str, radix: u32) -> Result<usize> {
    let digits = text
        .strip_prefix("0x")
        .filter(|_| radix == 16)
        .unwrap_or(text);
    let is_number = |digits: &str| !digits.is_empty() && digits.chars().all(|c| c.is_digit(radix));
    match usize::from_str_radix(digits, radix) {
        Ok(size) => Ok(size),
        Err(_) if is_number(digits) => bail!("impossible size {}: it is too large", quote(text)),
        Err(_) if digits.strip_prefix('-').is_some_and(is_number) => {
            bail!("impossible size {}: it is negative", quote(text))
        }
        Err(_) => bail!("{} is not a size in bytes", quote(text)),
    }
}

/// What a file's name for an allocation, an ID or an address, now stands for.
#[derive(Clone, Copy)]
enum Named {
    Live { slot: u32, line: usize },
    Freed { line: usize },
}

#[derive(Default)]
struct Builder {
    trace: Trace,
    /// The size in each slot, or zero if it is vacant.
    sizes: Vec<usize>,
    vacant: Vec<u32>,
    live_bytes: usize,
    memory: usize,
}

impl Builder {
    fn allocate(&mut self, size: usize) -> Result<u32> {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.sizes.push(0);
            self.sizes.len() as u32 - 1
        });
        self.trace.ops.push(Op::Allocate { slot, size });
        self.set_size(slot, size).map(|()| slot)
    }

    fn reallocate(&mut self, slot: u32, size: usize) -> Result<()> {
        self.trace.ops.push(Op::Reallocate { slot, size });
        self.set_size(slot, size)
    }

    fn free(&mut self, slot: u32) {
        self.trace.ops.push(Op::Free { slot });
        self.live_bytes -= std::mem::take(&mut self.sizes[slot as usize]);
        self.vacant.push(slot);
    }

    fn set_size(&mut self, slot: u32, size: usize) -> Result<()> {
        let others = self.live_bytes - std::mem::replace(&mut self.sizes[slot as usize], size);
        self.live_bytes = others.saturating_add(size);
        ensure!(
            self.live_bytes <= self.memory,
            "impossible size {size}: with it, more is live than this machine's {} of memory",
            units::bytes(self.memory as f64)
        );
        self.trace.peak_bytes = self.trace.peak_bytes.max(self.live_bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REP: &str = "20000\n2\n5\n1\na 7 100\na 3 8\nr 7 300\nf 3\na 4 0\n";
    const MTRACE: &str = "= Start\n@ ./my prog:[0x11] + 0x10 0x64\n@ a:(f+0x1)[0x2] + 0x90 0x8\n\
        + (nil) 0xffffffffffff\n! 0x10 0xffffffffffff\n< 0x10\n> 0xb0 0x12c\n- 0x90\n+ 0x90 0\n= End\n";

    fn parse(text: &str) -> Result<Trace, LineError> {
        Trace::parse(text, 1 << 30)
    }

    #[test]
    fn both_formats_give_the_same_calls() {
        let trace = parse(REP).unwrap();
        let expected = [
            Op::Allocate { slot: 0, size: 100 },
            Op::Allocate { slot: 1, size: 8 },
            Op::Reallocate { slot: 0, size: 300 },
            Op::Free { slot: 1 },
            Op::Allocate { slot: 1, size: 0 },
        ];
        assert_eq!((&trace.ops[..], trace.peak_bytes), (&expected[..], 308));
        assert_eq!(parse(MTRACE).unwrap(), trace);
        for header_lines in 0..4 {
            let shorter = REP.splitn(5 - header_lines, '\n').last().unwrap();
            assert_eq!(parse(shorter).unwrap(), trace);
        }
    }

    #[test]
    fn the_form_of_the_text_changes_nothing() {
        for text in [REP, MTRACE] {
            let marked = format!("\u{feff}{text}");
            let forms = [
                text.replace('\n', "\r\n").into_bytes(),
                text.replace('\n', "\r").into_bytes(),
                text.replace('\n', " \n\n\t").into_bytes(),
                text.replace(' ', "\t ").into_bytes(),
                text.trim_end().into(),
                marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                marked.into_bytes(),
            ];
            for form in forms {
                assert_eq!(parse(&decode(&form)).unwrap(), parse(text).unwrap());
            }
        }
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        for (text, expected_line, cause) in [
            (
                "1\n\na 0 8\nf 0\nf 0",
                5,
                "double free of ID 0, which line 4 freed",
            ),
            ("a 0 8\nf 0\nr 0 9", 3, "line 2 freed"),
            ("a 0 8\na 0 8", 2, "live since line 1"),
            ("a 0 8\nf 1", 2, "never allocated"),
            ("1\n2\n3\n4\n5\na 0 8", 5, "expected `a ID BYTES`"),
            ("a 0 8\n7", 2, "expected `a ID BYTES`"),
            ("a 0 8 9", 1, "expected `a ID BYTES`"),
            ("a x 8", 1, "not an ID"),
            ("a 0 8k", 1, "not a size"),
            ("a 0 -8", 1, "negative"),
            ("a 0 99999999999999999999", 1, "too large"),
            ("a 0 1\na 1 18446744073709551615", 2, "impossible size"),
            (
                "+ 0x10 0x8\n- 0x10\n- 0x10",
                3,
                "double free of 0x10, which line 2 freed",
            ),
            ("+ 0x10 0x8\n+ 0x10 0x8\n- 0x10", 2, "live since line 1"),
            ("= Start\n+ 0x10 0x7fffffffffff", 2, "impossible size"),
            ("= Start\n+ 0x10", 2, "expected `+ ADDRESS SIZE`"),
            ("= Start\n+ here 0x8", 2, "not an address"),
            ("+ 0x10 0x8\n< 0x10\n- 0x10", 2, "no `>`"),
            ("+ 0x10 0x8\n< 0x10", 2, "no `>`"),
            ("= Start\n> 0x10 0x8", 2, "no `<`"),
        ] {
            let (line, error) = parse(text).unwrap_err();
            assert!(
                line == expected_line && error.to_string().contains(cause),
                "{line}: {error}"
            );
        }
    }

    #[test]
    fn null_pointers_in_a_rep_file_mean_what_they_do_in_c() {
        let trace = parse("r 0 8\nf -1\nr 0 0\na 0 4").unwrap();
        assert_eq!(trace, parse("a 0 8\nr 0 0\nf 0\na 0 4").unwrap());
    }

    #[test]
    fn memory_from_before_the_recording_is_left_out() {
        let trace = parse("- 0x50\n< 0x60\n> 0x70 0x8").unwrap();
        assert_eq!(trace.ops, [Op::Allocate { slot: 0, size: 8 }]);
        assert_eq!(trace.unmatched_frees, 1);
    }

    #[test]
    fn a_thread_may_reuse_an_address_before_its_realloc_is_logged() {
        let raced = parse("+ 0x10 0x8\n+ 0x10 0x4\n< 0x10\n> 0x90 0x40\n- 0x10").unwrap();
        assert_eq!(raced, parse("a 0 8\na 1 4\nr 0 64\nf 1").unwrap());
    }
}
