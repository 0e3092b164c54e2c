//! The settings. Each has a setter, an environment variable and a text form.

use std::error::Error;
use std::ffi::CStr;
use std::fmt;
use std::num::NonZeroU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use crate::debug::checks;
use crate::mutator::Cache;
use crate::os::process;
use crate::os::text::{self, Lossy};
use crate::runtime;

const OFF: u64 = u64::MAX;

static HEAP_LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);
static PAUSE_TARGET_NANOS: AtomicU64 = AtomicU64::new(10_000_000);
static STRESS: AtomicU64 = AtomicU64::new(0);
static LOG: AtomicBool = AtomicBool::new(false);
static DEBUG: AtomicBool = AtomicBool::new(false);

#[inline]
pub(crate) fn limit() -> Option<usize> {
    Some(HEAP_LIMIT.load(Relaxed)).filter(|&limit| limit != usize::MAX)
}

pub(crate) fn pause_target() -> Option<Duration> {
    Some(PAUSE_TARGET_NANOS.load(Relaxed))
        .filter(|&nanos| nanos != OFF)
        .map(Duration::from_nanos)
}

/// How long a thread spends on the collector's chores at a time, if there is a pause target.
pub(crate) fn slice() -> Option<Duration> {
    pause_target()
        .map(|target| (target / 8).clamp(Duration::from_micros(50), Duration::from_millis(1)))
}

#[inline]
pub(crate) fn stress() -> Option<NonZeroU64> {
    NonZeroU64::new(STRESS.load(Relaxed))
}

pub(crate) fn log() -> bool {
    LOG.load(Relaxed)
}

#[inline]
pub(crate) fn debug() -> bool {
    DEBUG.load(SeqCst)
}

/// A setting's new value.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Value {
    HeapLimit(Option<usize>),
    PauseTarget(Option<Duration>),
    Stress(Option<NonZeroU64>),
    Log(bool),
    Debug(bool),
}

impl Value {
    fn store(self) {
        match self {
            Self::HeapLimit(limit) => HEAP_LIMIT.store(limit.unwrap_or(usize::MAX), Relaxed),
            Self::PauseTarget(target) => {
                let nanos = target.and_then(|target| target.as_nanos().try_into().ok());
                PAUSE_TARGET_NANOS.store(nanos.unwrap_or(OFF), Relaxed);
            }
            Self::Stress(every) => STRESS.store(every.map_or(0, NonZeroU64::get), Relaxed),
            Self::Log(on) => LOG.store(on, Relaxed),
            Self::Debug(on) => {
                if on {
                    checks::watch();
                }
                DEBUG.store(on, SeqCst);
            }
        }
    }

    fn set(self) {
        // Making the runtime reads the environment, which must not override this.
        let runtime = runtime::get();
        if self == Self::Debug(true) {
            // Before there is a checked block, no thread's fast path may be able to free it.
            checks::watch();
            runtime.caches.iter().for_each(Cache::close_magazines);
            Cache::current().empty_magazines(&runtime.heap);
        }
        self.store();
        runtime
            .caches
            .iter()
            .for_each(|cache| cache.call_to_safepoint());
    }
}

/// Sets the most memory that the heap may use (`BESOM_HEAP_LIMIT`). There is no limit by default.
///
/// Owned blocks count toward it, but only collected allocations are refused, after a collection:
/// Rust would abort if a `Vec` could not grow.
pub fn set_heap_limit(bytes: Option<usize>) {
    Value::HeapLimit(bytes).set();
}

/// The limit from [`set_heap_limit`] or `BESOM_HEAP_LIMIT`.
pub fn heap_limit() -> Option<usize> {
    runtime::get();
    limit()
}

/// Sets the longest pause wanted (`BESOM_PAUSE_TARGET`); the default is 10 ms.
///
/// A collection that is predicted to fit in it stops the world, which is cheapest. Any other runs
/// while the program does. With `None`, all stop the world.
pub fn set_pause_target(target: Option<Duration>) {
    Value::PauseTarget(target).set();
}

/// Makes each thread collect and [`verify`](crate::verify) the heap at every so many collected
/// allocations (`BESOM_STRESS`). A concurrent mark is also checked with the world stopped. If a
/// check fails, the process aborts with a message.
pub fn set_stress(every: Option<NonZeroU64>) {
    Value::Stress(every).set();
}

/// Prints one line for each collection on standard error (`BESOM_LOG`).
pub fn set_log(on: bool) {
    Value::Log(on).set();
}

/// Checks the owned blocks that are allocated from now on for memory errors (`BESOM_DEBUG`).
///
/// A double free, a free of a bad pointer or with the wrong layout, a write past either end of a
/// block and a write after free each abort the process with a report. New blocks are filled with
/// `0xCD`, and freed blocks and objects with `0xDD`. At exit, leaks are listed on standard error.
///
/// Another thread that is already running may make a few more unchecked blocks, until it next frees
/// one. Blocks stay checked, and frees stay slow, if this is switched off again.
pub fn set_debug(on: bool) {
    Value::Debug(on).set();
}

/// A setting, for a program that takes it as text: from a flag, say.
///
/// ```
/// use besom::Setting;
///
/// Setting::HeapLimit.apply("1.5GiB")?;
/// assert_eq!(besom::heap_limit(), Some(3 << 29));
/// assert!(Setting::PauseTarget.apply("soon").is_err());
/// # Ok::<(), besom::SettingError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// [`set_heap_limit`]: a size as [`parse_size`] reads it, or `off`.
    HeapLimit,
    /// [`set_pause_target`]: a time such as `10ms`, `500us` or `0.1s`, or `off`.
    PauseTarget,
    /// [`set_stress`]: a number of allocations, or `0` or `off`.
    Stress,
    /// [`set_log`]: `1` or `0`, `on` or `off`, `true` or `false`, `yes` or `no`.
    Log,
    /// [`set_debug`]: as for `Log`.
    Debug,
}

impl Setting {
    const ALL: [Self; 5] = [
        Self::HeapLimit,
        Self::PauseTarget,
        Self::Stress,
        Self::Log,
        Self::Debug,
    ];

    /// Changes the setting to the value that `text` spells.
    pub fn apply(self, text: &str) -> Result<(), SettingError> {
        self.parse(text).ok_or(SettingError(self)).map(Value::set)
    }

    fn variable(self) -> &'static CStr {
        match self {
            Self::HeapLimit => c"BESOM_HEAP_LIMIT",
            Self::PauseTarget => c"BESOM_PAUSE_TARGET",
            Self::Stress => c"BESOM_STRESS",
            Self::Log => c"BESOM_LOG",
            Self::Debug => c"BESOM_DEBUG",
        }
    }

    fn parse(self, text: &str) -> Option<Value> {
        let text = text.trim();
        let is_any = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
        let off = is_any(&["off", "none", "false", "no"]);
        let switch = || {
            if off || text == "0" {
                Some(false)
            } else {
                is_any(&["1", "on", "true", "yes"]).then_some(true)
            }
        };
        Some(match self {
            Self::HeapLimit if off => Value::HeapLimit(None),
            Self::HeapLimit => Value::HeapLimit(Some(parse_size(text).filter(|&size| size > 0)?)),
            Self::PauseTarget if off => Value::PauseTarget(None),
            Self::PauseTarget => {
                Value::PauseTarget(Some(parse_time(text).filter(|time| !time.is_zero())?))
            }
            Self::Stress if off => Value::Stress(None),
            Self::Stress => Value::Stress(NonZeroU64::new(text.parse().ok()?)),
            Self::Log => Value::Log(switch()?),
            Self::Debug => Value::Debug(switch()?),
        })
    }
}

/// Text that is not a value of a [`Setting`]. It displays the forms that the setting takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SettingError(Setting);

impl fmt::Display for SettingError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self.0 {
            Setting::HeapLimit => "the heap limit is a size such as 64M, 64mb or 1.5GiB, or off",
            Setting::PauseTarget => {
                "the pause target is a time such as 10ms, 500us or 0.1s, or off"
            }
            Setting::Stress => {
                "stress is the number of allocations between collections, such as 1000, or off"
            }
            Setting::Log => "the log is 1 or 0, or on or off",
            Setting::Debug => "debugging is 1 or 0, or on or off",
        })
    }
}

impl Error for SettingError {}

/// Reads the variables, without allocating. A bad value ends the process with exit code 2, since
/// there is no caller to tell. An empty one counts as not set.
pub(crate) fn read_environment() {
    for setting in Setting::ALL {
        process::with_variable(setting.variable(), |bytes| {
            match str::from_utf8(bytes)
                .ok()
                .and_then(|text| setting.parse(text))
            {
                Some(value) => value.store(),
                None if bytes.is_empty() => {}
                None => {
                    let name = Lossy(setting.variable().to_bytes());
                    text::say(format_args!(
                        "{name} cannot be \"{}\": {}",
                        Lossy(&bytes[..bytes.len().min(80)]),
                        SettingError(setting)
                    ));
                    process::exit_now(2);
                }
            }
        });
    }
}

/// Splits `1.5 GiB` into its number and its unit.
fn quantity(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(text.len()),
    );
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
                Setting::PauseTarget.parse(text),
                Some(Value::PauseTarget(Some(Duration::from_millis(2))))
            );
        }
        for text in ["2", "0ms", "ms", "2 minutes"] {
            assert_eq!(Setting::PauseTarget.parse(text), None, "{text}");
        }
    }
}
