//! `BESOM_TRACE`: what the collector did and when, as Chrome's trace events.
//!
//! Events gather in a buffer, so that no pause waits for a disk, and are written when the pause, the
//! stall or the collection is over. Each write ends with the closing bracket and the next one overwrites
//! that, so the file is whole JSON whenever the process dies.

use std::cell::Cell;
use std::fmt::{self, Display};
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{env, process};

use crate::json::Quoted;
use crate::locks::{Critical, ForkLock, Lock};
use crate::output::{self, Output};
use crate::platform::thread::{self, ThreadId, lasting_local};

const BUFFER_BYTES: usize = 64 << 10;
/// More than an event and its thread's name take. The buffer must not grow: its writer may hold the
/// heap's lock.
const EVENT_BYTES: usize = 2 << 10;
const CLOSING: &[u8] = b"\n]\n";

static IS_ON: AtomicBool = AtomicBool::new(false);
static TRACE: Lock<Option<Trace>> = Lock::new(None);

lasting_local! {
    /// The start of the trace in which this thread has been named, and its number there.
    static INTRODUCED: Cell<Option<(Instant, ThreadId)>> = const { Cell::new(None) };
}

struct Trace {
    output: Output,
    start: Instant,
    process: u32,
    buffer: Vec<u8>,
    /// How much of the file comes before the closing bracket.
    written: u64,
}

/// Shows a time in microseconds, which are the format's unit.
fn micros(time: Duration) -> impl Display {
    let nanos = time.as_nanos() as u64;
    fmt::from_fn(move |formatter| write!(formatter, "{}.{:03}", nanos / 1000, nanos % 1000))
}

impl Trace {
    fn add(&mut self, time: Instant, fields: fmt::Arguments<'_>) -> io::Result<()> {
        if self.buffer.capacity() - self.buffer.len() < EVENT_BYTES {
            self.write_out()?;
        }
        let (process, time) = (self.process, micros(time - self.start));
        let known = INTRODUCED.get().filter(|&(trace, _)| trace == self.start);
        let thread = known.map_or_else(ThreadId::current, |(_, thread)| thread);
        let mut add = |fields| {
            let place = format_args!(r#""pid":{process},"tid":{},"ts":{time}"#, thread.0);
            write!(self.buffer, ",\n{{{fields},{place}}}")
        };
        let name = Quoted(thread);
        let introduction = format_args!(
            r#""ph":"M","cat":"__metadata","name":"thread_name","args":{{"name":{name}}}"#
        );
        if known.is_none() {
            INTRODUCED.set(Some((self.start, thread)));
            add(introduction)?;
        }
        add(fields)
    }

    fn write_out(&mut self) -> io::Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let offset = self.written;
        self.written += self.buffer.len() as u64;
        // A pipe cannot take the bracket back, and the format allows for leaving it out.
        if self.output.is_regular {
            self.buffer.extend(CLOSING);
        }
        let result = self.output.write(&self.buffer, offset);
        self.buffer.clear();
        result
    }
}

/// Begins a trace at `path`, in place of any other.
pub fn start(path: &Path) -> io::Result<()> {
    stop();
    let mut trace = Trace {
        output: Output::create(path)?,
        start: Instant::now(),
        process: process::id(),
        buffer: Vec::with_capacity(BUFFER_BYTES),
        written: 0,
    };
    let program = env::current_exe().unwrap_or_default();
    let name = Quoted(program.file_name().unwrap_or_default().display());
    write!(
        trace.buffer,
        r#"[{{"ph":"M","cat":"__metadata","name":"process_name","args":{{"name":{name}}},"pid":{},"tid":0,"ts":0}}"#,
        trace.process
    )?;
    trace.write_out()?;
    let _replaced = TRACE.lock().replace(trace);
    IS_ON.store(true, Relaxed);
    Ok(())
}

/// Ends the trace, if there is one.
pub fn stop() {
    flush();
    IS_ON.store(false, Relaxed);
    // Freed outside the lock, which comes after the heap's.
    let _ended = TRACE.lock().take();
}

/// For a forked child, which must leave its parent's file alone.
pub fn forget_parent() {
    IS_ON.store(false, Relaxed);
}

/// Its lock, to hold across `fork`. No other is taken after it.
pub fn lock() -> &'static dyn ForkLock {
    &TRACE
}

/// Whether events are being recorded.
#[inline]
pub fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

/// Records that the calling thread spent the time from `start` to `end` on `name`.
#[inline]
pub fn span(category: &str, name: impl Display, start: Instant, end: Instant) {
    if is_on() {
        let (name, length) = (Quoted(name), micros(end - start));
        let fields = format_args!(r#""ph":"X","cat":"{category}","name":{name},"dur":{length}"#);
        with_trace(&|trace| trace.add(start, fields));
    }
}

/// Records the present value of each of these counters.
pub fn counters(values: impl IntoIterator<Item = (impl Display, u64)>) {
    let now = Instant::now();
    for (name, value) in values {
        let fields =
            format_args!(r#""ph":"C","cat":"besom","name":"{name}","args":{{"value":{value}}}"#);
        with_trace(&|trace| trace.add(now, fields));
    }
}

/// Writes the events out, unless other threads may be waiting for a lock that the caller holds.
pub fn flush() {
    if is_on() && !Critical::is_entered() {
        with_trace(&Trace::write_out);
    }
}

#[cold]
fn with_trace(step: &dyn Fn(&mut Trace) -> io::Result<()>) {
    thread::preserving_errno(|| {
        if let Some(trace) = TRACE.lock().as_mut().filter(|_| is_on())
            && let Err(error) = step(trace)
        {
            IS_ON.store(false, Relaxed);
            // Showing the error itself would allocate.
            let code = error.raw_os_error().unwrap_or(0);
            let cause = format_args!("{} (os error {code})", error.kind());
            output::report("rest of the trace", trace.output.path.display(), cause);
        }
    });
}
