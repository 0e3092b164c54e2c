//! The record of collections, and telling the program, the log and the trace about them.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::locks::{ForkLock, Lock};
use crate::platform::text;
use crate::platform::tracking::Fallback;
use crate::stats::{Collection, PauseHistogram};
use crate::{settings, stall, trace};

type Callback = &'static (dyn Fn(&Collection) + Send + Sync);

const MAX_UNREPORTED: usize = 16;

/// The running totals.
#[derive(Clone)]
pub struct Totals {
    pub collections: u64,
    pub concurrent_collections: u64,
    pub young_collections: u64,
    pub live_bytes: usize,
    pub pauses: PauseHistogram,
    pub fallback: Option<Fallback>,
}

struct Ledger {
    totals: Totals,
    callbacks: Vec<Callback>,
    /// Collections that the callbacks have not seen, each at its number modulo the length.
    unreported: [Option<Collection>; MAX_UNREPORTED],
}

/// All that has been recorded.
pub struct History {
    ledger: Lock<Ledger>,
    has_news: AtomicBool,
}

impl History {
    /// An empty one.
    pub fn new() -> Self {
        // The log's times count from here.
        stall::uptime();
        let totals = Totals {
            collections: 0,
            concurrent_collections: 0,
            young_collections: 0,
            live_bytes: 0,
            pauses: PauseHistogram::EMPTY,
            fallback: None,
        };
        let ledger = Ledger {
            totals,
            callbacks: Vec::new(),
            unreported: Default::default(),
        };
        Self {
            ledger: Lock::new(ledger),
            has_news: AtomicBool::new(false),
        }
    }

    /// Its lock, to hold across `fork`.
    pub fn lock(&self) -> &dyn ForkLock {
        &self.ledger
    }

    /// The totals now.
    pub fn totals(&self) -> Totals {
        self.ledger.lock().totals.clone()
    }

    /// How many collections have finished.
    pub fn collections(&self) -> u64 {
        self.ledger.lock().totals.collections
    }

    /// Adds the sizes of the heap and the totals of the stalls to the trace.
    pub fn trace_counters(&self, heap_bytes: usize, owned_bytes: usize) {
        let live_bytes = self.ledger.lock().totals.live_bytes;
        let sizes = [
            ("heap bytes", heap_bytes),
            ("live bytes", live_bytes),
            ("owned bytes", owned_bytes),
        ];
        trace::counters(sizes.map(|(name, bytes)| (name, bytes as u64)));
        stall::trace_totals();
        trace::flush();
    }

    /// Adds a callback.
    pub fn subscribe(&self, callback: Callback) {
        self.ledger.lock().callbacks.push(callback);
    }

    /// Notes that the world was stopped.
    pub fn record_pause(&self, pause: Duration) {
        self.ledger.lock().totals.pauses.record(pause);
    }

    /// Notes that concurrent marking cannot be had, now or later.
    pub fn record_fallback(&self, fallback: Fallback) {
        self.ledger.lock().totals.fallback = Some(fallback);
        let now = Instant::now();
        trace::span("fallback", fallback, now, now);
    }

    /// Numbers a finished collection and notes it.
    pub fn record(&self, mut collection: Collection) {
        let mut ledger = self.ledger.lock();
        let totals = &mut ledger.totals;
        totals.collections += 1;
        totals.concurrent_collections += u64::from(collection.concurrent);
        totals.young_collections += u64::from(collection.young);
        totals.live_bytes = collection.live_bytes;
        collection.number = totals.collections;
        let fallback = totals.fallback;
        if !ledger.callbacks.is_empty() {
            ledger.unreported[collection.number as usize % MAX_UNREPORTED] =
                Some(collection.clone());
            self.has_news.store(true, Relaxed);
        }
        drop(ledger);
        if settings::log() {
            let line = fmt::from_fn(|formatter| write_log_line(formatter, &collection, fallback));
            text::say(format_args!("{line}"));
        }
        if trace::is_on() {
            let name = match (collection.young, collection.concurrent) {
                (true, _) => "young collection",
                (_, true) => "concurrent collection",
                _ => "full collection",
            };
            trace::span("collection", name, collection.start, Instant::now());
            self.trace_counters(collection.heap_bytes, collection.owned_bytes);
        }
    }

    /// Whether there are collections that the callbacks have not seen.
    pub fn has_news(&self) -> bool {
        self.has_news.load(Relaxed)
    }

    /// Has `run` call the callbacks for them.
    pub fn report(&self, run: impl Fn(&dyn Fn())) {
        // A callback that collects makes more news, so this must not wait for the end of it.
        for collection in std::iter::from_fn(|| self.take_oldest()).take(MAX_UNREPORTED) {
            for callback in
                (0..).map_while(|index| self.ledger.lock().callbacks.get(index).copied())
            {
                run(&|| callback(&collection));
            }
        }
    }

    fn take_oldest(&self) -> Option<Collection> {
        let mut ledger = self.ledger.lock();
        let numbers = ledger.unreported.iter().flatten().map(|it| it.number);
        let slot = numbers.min().map(|number| number as usize % MAX_UNREPORTED);
        let oldest = slot.and_then(|slot| ledger.unreported[slot].take());
        self.has_news.store(oldest.is_some(), Relaxed);
        oldest
    }
}

fn write_log_line(
    formatter: &mut fmt::Formatter<'_>,
    collection: &Collection,
    fallback: Option<Fallback>,
) -> fmt::Result {
    let ms = |time: Duration| time.as_secs_f64() * 1e3;
    let mib = |bytes: usize| bytes as f64 / f64::from(1 << 20);
    let (live, heap) = (mib(collection.live_bytes), mib(collection.heap_bytes));
    write!(formatter, "collection {}: ", collection.number)?;
    write!(formatter, "{live:.1} MiB live, {heap:.1} MiB heap, ")?;
    let pauses = collection.pauses().iter().map(|pause| pause.duration);
    if collection.concurrent {
        let duration = ms(collection.duration);
        write!(formatter, "concurrent for {duration:.2} ms, ")?;
        write!(formatter, "longest of {} pauses", pauses.len())?;
    } else if collection.young {
        write!(formatter, "young, pause")?;
    } else {
        write!(formatter, "pause")?;
    }
    write!(formatter, " {:.2} ms", ms(pauses.max().unwrap_or_default()))?;
    for (index, (phase, time)) in collection.phases().enumerate() {
        let separator = if index == 0 { " (" } else { ", " };
        write!(formatter, "{separator}{phase} {:.2}", ms(time))?;
    }
    // Programs read the line up to here, so what is added goes after it.
    write!(
        formatter,
        "); {:.1} MiB owned, {:.2} ms of stalls so far, at {:.3} s",
        mib(collection.owned_bytes),
        ms(stall::totals().total()),
        stall::uptime().as_secs_f64()
    )?;
    fallback.map_or(Ok(()), |why| {
        write!(formatter, "; not concurrent because {why}")
    })
}
