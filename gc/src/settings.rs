//! The settings' values, variables and text forms. `control/` has their setters.

use std::ffi::CStr;
use std::num::NonZeroU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use crate::platform::process;
use crate::platform::text::{self, Lossy};

/// A number that may be absent.
struct Optional(AtomicUsize);

impl Optional {
    const ABSENT: usize = usize::MAX;

    const fn absent() -> Self {
        Self(AtomicUsize::new(Self::ABSENT))
    }

    #[inline]
    fn get(&self) -> Option<usize> {
        Some(self.0.load(Relaxed)).filter(|&number| number != Self::ABSENT)
    }

    fn set(&self, number: Option<usize>) {
        self.0.store(number.unwrap_or(Self::ABSENT), Relaxed);
    }
}

static LIMIT: Optional = Optional::absent();
static GROWTH_PERCENT: Optional = Optional::absent();
static MIN_HEAP_BYTES: Optional = Optional::absent();
static PAUSE_TARGET_NANOS: Optional = Optional(AtomicUsize::new(10_000_000));
static STRESS_EVERY: AtomicU64 = AtomicU64::new(0);
static IS_LOGGING: AtomicBool = AtomicBool::new(false);
static IS_DEBUGGING: AtomicBool = AtomicBool::new(false);
static GENERATIONS: Optional = Optional::absent();
static HAS_DEBUGGED: AtomicBool = AtomicBool::new(false);

#[inline]
pub fn limit() -> Option<usize> {
    LIMIT.get()
}

pub fn growth() -> Option<usize> {
    GROWTH_PERCENT.get()
}

pub fn min_heap() -> Option<usize> {
    MIN_HEAP_BYTES.get()
}

pub fn pause_target() -> Option<Duration> {
    Some(Duration::from_nanos(PAUSE_TARGET_NANOS.get()? as u64))
}

/// How long a thread spends on the collector's chores at a time, if there is a pause target.
pub fn slice() -> Option<Duration> {
    pause_target()
        .map(|target| (target / 8).clamp(Duration::from_micros(50), Duration::from_millis(1)))
}

#[inline]
pub fn stress() -> Option<NonZeroU64> {
    NonZeroU64::new(STRESS_EVERY.load(Relaxed))
}

pub fn generational() -> Option<bool> {
    GENERATIONS.get().map(|on| on != 0)
}

pub fn log() -> bool {
    IS_LOGGING.load(Relaxed)
}

#[inline]
pub fn debug() -> bool {
    IS_DEBUGGING.load(SeqCst)
}

/// Whether there may be checked blocks, so that every free has to be checked. It stays true.
#[inline(always)]
pub fn has_debugged() -> bool {
    HAS_DEBUGGED.load(SeqCst)
}

/// Makes it so, ahead of the first checked block.
pub fn expect_debugging() {
    HAS_DEBUGGED.store(true, SeqCst);
}

/// A setting's new value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    HeapLimit(Option<usize>),
    Growth(Option<u32>),
    MinHeap(Option<usize>),
    PauseTarget(Option<Duration>),
    Stress(Option<NonZeroU64>),
    Generational(bool),
    Log(bool),
    Debug(bool),
}

impl Value {
    pub fn store(self) {
        match self {
            Self::HeapLimit(limit) => LIMIT.set(limit),
            Self::Growth(percent) => GROWTH_PERCENT.set(percent.map(|it| it as usize)),
            Self::MinHeap(size) => MIN_HEAP_BYTES.set(size.map(|it| it.min(usize::MAX / 2))),
            Self::PauseTarget(target) => {
                PAUSE_TARGET_NANOS.set(target.and_then(|it| it.as_nanos().try_into().ok()));
            }
            Self::Stress(every) => STRESS_EVERY.store(every.map_or(0, NonZeroU64::get), Relaxed),
            Self::Generational(on) => GENERATIONS.set(Some(on.into())),
            Self::Log(on) => IS_LOGGING.store(on, Relaxed),
            Self::Debug(on) => {
                HAS_DEBUGGED.fetch_or(on, SeqCst);
                IS_DEBUGGING.store(on, SeqCst);
            }
        }
    }
}

/// How a setting is written.
pub struct Syntax {
    variable: &'static CStr,
    /// The forms that it takes, in words.
    pub forms: &'static str,
    /// What `off` means, and how other text is read.
    off: Value,
    read: fn(&str) -> Option<Value>,
}

pub const HEAP_LIMIT: Syntax = Syntax {
    variable: c"BESOM_HEAP_LIMIT",
    forms: "the heap limit is a size such as 64M, 64mb or 1.5GiB, or off",
    off: Value::HeapLimit(None),
    read: |text| {
        let size = parse_size(text).filter(|&size| size > 0)?;
        Some(Value::HeapLimit(Some(size)))
    },
};
pub const GROWTH: Syntax = Syntax {
    variable: c"BESOM_GROWTH",
    forms: "growth is a whole percentage of what is live, such as 50 or 200%, or off for the default",
    off: Value::Growth(None),
    read: |text| {
        let percent = text.strip_suffix('%').unwrap_or(text).trim_end().parse();
        Some(Value::Growth(Some(percent.ok().filter(|&it| it > 0)?)))
    },
};
pub const MIN_HEAP: Syntax = Syntax {
    variable: c"BESOM_MIN_HEAP",
    forms: "the minimum heap is a size such as 64M, 64mb or 1.5GiB, or off",
    off: Value::MinHeap(None),
    read: |text| Some(Value::MinHeap(Some(parse_size(text)?))),
};
pub const PAUSE_TARGET: Syntax = Syntax {
    variable: c"BESOM_PAUSE_TARGET",
    forms: "the pause target is a time such as 10ms, 500us or 0.1s, or off",
    off: Value::PauseTarget(None),
    read: |text| {
        let time = parse_time(text).filter(|time| !time.is_zero())?;
        Some(Value::PauseTarget(Some(time)))
    },
};
pub const STRESS: Syntax = Syntax {
    variable: c"BESOM_STRESS",
    forms: "stress is the number of allocations between collections, such as 1000, or off",
    off: Value::Stress(None),
    read: |text| Some(Value::Stress(NonZeroU64::new(text.parse().ok()?))),
};
pub const GENERATIONAL: Syntax = Syntax {
    variable: c"BESOM_GENERATIONAL",
    forms: "young collections are 1 or 0, or on or off",
    off: Value::Generational(false),
    read: |text| parse_switch(text).map(Value::Generational),
};
pub const LOG: Syntax = Syntax {
    variable: c"BESOM_LOG",
    forms: "the log is 1 or 0, or on or off",
    off: Value::Log(false),
    read: |text| parse_switch(text).map(Value::Log),
};
pub const DEBUG: Syntax = Syntax {
    variable: c"BESOM_DEBUG",
    forms: "debugging is 1 or 0, or on or off",
    off: Value::Debug(false),
    read: |text| parse_switch(text).map(Value::Debug),
};

impl Syntax {
    /// The value that `text` spells.
    pub fn parse(&self, text: &str) -> Option<Value> {
        let text = text.trim();
        match is_any(text, &["off", "none", "false", "no"]) {
            true => Some(self.off),
            false => (self.read)(text),
        }
    }
}

/// Reads the variables, without allocating. A bad value ends the process with exit code 2, since
/// there is no caller to tell. An empty one counts as not set.
pub fn read_environment() {
    for setting in [
        HEAP_LIMIT,
        GROWTH,
        MIN_HEAP,
        PAUSE_TARGET,
        STRESS,
        GENERATIONAL,
        LOG,
        DEBUG,
    ] {
        process::with_variable(setting.variable, |bytes| {
            let text = str::from_utf8(bytes).ok();
            match text.and_then(|text| setting.parse(text)) {
                Some(value) => value.store(),
                None if bytes.is_empty() => {}
                None => {
                    let name = Lossy(setting.variable.to_bytes());
                    let (value, forms) = (Lossy(&bytes[..bytes.len().min(80)]), setting.forms);
                    text::say(format_args!("{name} cannot be \"{value}\": {forms}"));
                    process::exit_now(2);
                }
            }
        });
    }
}

fn is_any(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| text.eq_ignore_ascii_case(word))
}

fn parse_switch(text: &str) -> Option<bool> {
    is_any(text, &["0", "1", "on", "true", "yes"]).then_some(text != "0")
}

/// Splits `1.5 GiB` into its number and its unit.
fn quantity(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = text.strip_suffix(unit)?;
    Some((number.parse().ok()?, unit.trim_start()))
}

/// Reads a size in bytes: a number, then perhaps `K`, `M`, `G` or `T`, then perhaps `B` or `iB`, in
/// any case. All the units are powers of 1024.
///
/// ```
/// assert_eq!(besom::parse_size("64mb"), Some(64 << 20));
/// assert_eq!(besom::parse_size("lots"), None);
/// ```
pub fn parse_size(text: &str) -> Option<usize> {
    let (number, unit) = quantity(text)?;
    let power = match unit.as_bytes() {
        [] | [b'b' | b'B'] => 0,
        [prefix]
        | [prefix, b'b' | b'B']
        | [prefix, b'i' | b'I', b'b' | b'B']
        | [prefix, b'i' | b'I'] => {
            1 + b"kmgt"
                .iter()
                .position(|known| *known == prefix.to_ascii_lowercase())?
        }
        _ => return None,
    };
    Some(number * (1u64 << (10 * power)) as f64)
        .filter(|&bytes| bytes < isize::MAX as f64)
        .map(|bytes| bytes as usize)
}

fn parse_time(text: &str) -> Option<Duration> {
    let (number, unit) = quantity(text)?;
    let units = [
        ("s", 1.0),
        ("ms", 1e3),
        ("us", 1e6),
        ("µs", 1e6),
        ("μs", 1e6),
        ("ns", 1e9),
    ];
    let (_, per_second) = units
        .into_iter()
        .find(|(name, _)| unit.eq_ignore_ascii_case(name))?;
    Duration::try_from_secs_f64(number / per_second).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for text in [
            "64M",
            "64mb",
            " 64 MiB ",
            "64Mi",
            "65536k",
            "0.0625G",
            "67108864",
            "67108864B",
        ] {
            assert_eq!(parse_size(text), Some(64 << 20), "{text}");
        }
        for text in [
            "",
            "M",
            "-1M",
            "1.2.3M",
            "64X",
            "64MM",
            "1e3",
            "inf",
            "99999999999T",
        ] {
            assert_eq!(parse_size(text), None, "{text}");
        }
    }

    #[test]
    fn a_time_needs_a_unit_and_is_not_zero() {
        for text in ["2ms", "2000us", "2000 µs", "0.002s", "2MS"] {
            assert_eq!(
                PAUSE_TARGET.parse(text),
                Some(Value::PauseTarget(Some(Duration::from_millis(2))))
            );
        }
        for text in ["2", "0ms", "ms", "2 minutes"] {
            assert_eq!(PAUSE_TARGET.parse(text), None, "{text}");
        }
    }
}
