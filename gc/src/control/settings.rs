//! Changing the settings.

use std::error::Error;
use std::fmt;
use std::num::NonZeroU64;
use std::time::Duration;

use super::files;
use crate::local::Cache;
use crate::settings::{self, Syntax, Value};
use crate::{output, runtime};

fn set(value: Value) {
    // Making the runtime reads the environment, which must not override this.
    let runtime = runtime::get();
    if value == Value::Debug(true) {
        // Before there is a checked block, no thread's fast path may be able to free it.
        settings::expect_debugging();
        runtime::check_at_exit();
        runtime.caches.iter().for_each(Cache::close_magazines);
        Cache::current().empty_magazines(runtime.heap);
    }
    value.store();
    runtime.collector.pacer.reconsider();
    runtime.caches.iter().for_each(Cache::call_to_safepoint);
}

/// Sets the most memory that the heap may use (`BESOM_HEAP_LIMIT`). There is no limit by default.
///
/// Owned blocks count toward it, but only collected allocations are refused, after a collection:
/// Rust would abort if a `Vec` could not grow.
pub fn set_heap_limit(bytes: Option<usize>) {
    set(Value::HeapLimit(bytes));
}

/// The limit from [`set_heap_limit`] or `BESOM_HEAP_LIMIT`.
pub fn heap_limit() -> Option<usize> {
    runtime::get();
    settings::limit()
}

/// Sets how much may be allocated between two full collections, as a percentage of what is live
/// (`BESOM_GROWTH`). More takes less time, and more memory.
///
/// With `None`, the default, it is 60 for a large heap, and more for a small one.
pub fn set_growth(percent: Option<u32>) {
    set(Value::Growth(percent));
}

/// Lets the heap grow to this size between full collections (`BESOM_MIN_HEAP`). A concurrent one begins
/// sooner, so as to end there.
///
/// With `None`, the default, at least 4 MiB may be allocated between two. A heap limit comes first, and
/// a program that goes quiet still gives its memory back.
pub fn set_min_heap(bytes: Option<usize>) {
    set(Value::MinHeap(bytes));
}

/// Sets the longest pause wanted (`BESOM_PAUSE_TARGET`); the default is 10 ms.
///
/// A collection that is predicted to fit in it stops the world, which is cheapest. Any other runs
/// while the program does. With `None`, all stop the world.
pub fn set_pause_target(target: Option<Duration>) {
    set(Value::PauseTarget(target));
}

/// Makes each thread collect and [`verify`](crate::verify) the heap at every so many collected
/// allocations (`BESOM_STRESS`). A concurrent mark is also checked with the world stopped. If a
/// check fails, the process aborts with a message.
pub fn set_stress(every: Option<NonZeroU64>) {
    set(Value::Stress(every));
}

/// Allows young collections, or forbids them (`BESOM_GENERATIONAL`).
///
/// They look only at what was allocated since the last collection, and are used for as long as they
/// save time. By default they are allowed, unless the pause target is off. They need write tracking.
pub fn set_generational(on: bool) {
    set(Value::Generational(on));
}

/// Prints one line for each collection on standard error (`BESOM_LOG`).
pub fn set_log(on: bool) {
    set(Value::Log(on));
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
    set(Value::Debug(on));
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
    /// [`set_heap_limit`]: a size as [`parse_size`](crate::parse_size) reads it, or `off`.
    HeapLimit,
    /// [`set_pause_target`]: a time such as `10ms`, `500us` or `0.1s`, or `off`.
    PauseTarget,
    /// [`set_stress`]: a number of allocations, or `0` or `off`.
    Stress,
    /// [`set_log`]: `1` or `0`, `on` or `off`, `true` or `false`, `yes` or `no`.
    Log,
    /// [`set_debug`]: as for `Log`.
    Debug,
    /// [`set_generational`]: as for `Log`.
    Generational,
    /// [`set_trace`](crate::set_trace): the name of a file, or `off`. One that cannot be written is
    /// reported on standard error, and is no error here.
    Trace,
    /// [`set_snapshot`](crate::set_snapshot): as for `Trace`.
    Snapshot,
    /// [`set_growth`]: a percentage such as `50` or `200%`, or `off` for the default.
    Growth,
    /// [`set_min_heap`]: as for `HeapLimit`.
    MinHeap,
}

impl Setting {
    /// Changes the setting to the value that `text` spells.
    pub fn apply(self, text: &str) -> Result<(), SettingError> {
        match self.syntax() {
            Some(syntax) => syntax.parse(text).map(set).ok_or(SettingError(self))?,
            None if self == Self::Trace => output::set_from(text, "trace", files::set_trace),
            None => output::set_from(text, "snapshot", files::set_snapshot),
        }
        Ok(())
    }

    /// `None` for those that name a file, which any text does.
    fn syntax(self) -> Option<Syntax> {
        Some(match self {
            Self::HeapLimit => settings::HEAP_LIMIT,
            Self::PauseTarget => settings::PAUSE_TARGET,
            Self::Stress => settings::STRESS,
            Self::Generational => settings::GENERATIONAL,
            Self::Log => settings::LOG,
            Self::Debug => settings::DEBUG,
            Self::Growth => settings::GROWTH,
            Self::MinHeap => settings::MIN_HEAP,
            Self::Trace | Self::Snapshot => return None,
        })
    }
}

/// Text that is not a value of a [`Setting`]. It displays the forms that the setting takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SettingError(Setting);

impl fmt::Display for SettingError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.syntax().map_or("", |syntax| syntax.forms))
    }
}

impl Error for SettingError {}
