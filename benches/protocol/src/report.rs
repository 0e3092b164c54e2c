//! What a worker measured. Times are in seconds.

use serde::{Deserialize, Serialize};

/// A step that takes this long counts as a stall: about a hundred times a step of the tree table.
pub const SHORTEST_STALL: f64 = 20e-6;

/// The outcome of a job whose result was correct.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// From the start of the job to its last step. The final check is left out.
    pub time: f64,
    /// User and system time of all threads, up to the last step.
    pub cpu_time: f64,
    /// Each thread's stalls, in order.
    pub stalls: Vec<Vec<Stall>>,
    /// How long each of the full collections that were asked for took.
    pub full_collections: Vec<f64>,
    /// The collector's own account, where it gives one.
    pub collector: Option<Collector>,
    /// The CPU time of each of `full_collections`, over all threads.
    #[serde(default)]
    pub full_collection_cpu_times: Vec<f64>,
    /// A digest of what the workload computed, if it makes one. It is the same on every peer.
    pub checksum: Option<u64>,
    /// For a workload that first builds its heap. It then reports no stall from before.
    pub built: Option<Built>,
    /// Each collection, in order, if stalls were watched and the collector tells of them.
    #[serde(default)]
    pub collections: Vec<Collection>,
}

/// What it took to build the live heap.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Built {
    /// From the start of the job.
    pub time: f64,
    /// As in [`Report`].
    pub cpu_time: f64,
}

/// One collection, by the collector's own account.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Collection {
    /// Whether it left the old objects alone.
    pub young: bool,
    /// Whether it ran beside the program.
    pub concurrent: bool,
    /// The times that it stopped the program, in order.
    pub pauses: Vec<Stall>,
}

/// A time in which a thread finished no step.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Stall {
    /// Counted from the start of the job.
    pub start: f64,
    /// Includes the step itself.
    pub duration: f64,
}

/// What a collector says of itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Collector {
    /// How many times it collected.
    pub collections: u64,
    /// How many of those ran beside the program.
    pub concurrent_collections: u64,
    /// How many of them were young.
    #[serde(default)]
    pub young_collections: u64,
    /// Its pauses.
    pub pauses: Distribution,
    /// Why it could not run beside the program, if it tried to.
    pub fallback: Option<String>,
}

impl Collector {
    /// Sums up `collections`.
    pub fn of<'a>(collections: impl Iterator<Item = &'a Collection> + Clone) -> Self {
        let count = |is: fn(&&Collection) -> bool| collections.clone().filter(is).count() as u64;
        let pauses = collections.clone().flat_map(|each| &each.pauses);
        Self {
            collections: count(|_| true),
            concurrent_collections: count(|each| each.concurrent),
            young_collections: count(|each| each.young),
            pauses: Distribution::of(pauses.map(|pause| pause.duration).collect()),
            fallback: None,
        }
    }
}

/// A summary of many durations. All is zero if there were none.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Distribution {
    /// How many there were.
    pub count: u64,
    /// Their sum.
    pub total: f64,
    /// The 50th percentile.
    pub median: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The 99.9th percentile.
    pub p999: f64,
    /// The longest.
    pub max: f64,
}

impl Distribution {
    /// Summarises `durations`.
    pub fn of(mut durations: Vec<f64>) -> Self {
        durations.sort_by(f64::total_cmp);
        let [median, p99, p999, max] =
            [0.5, 0.99, 0.999, 1.0].map(|share| quantile(&durations, share));
        Self {
            count: durations.len() as u64,
            total: durations.iter().fold(0.0, |sum, duration| sum + duration),
            median,
            p99,
            p999,
            max,
        }
    }
}

/// The least value that `share` of the `sorted` values do not exceed, or zero if there are none.
pub fn quantile(sorted: &[f64], share: f64) -> f64 {
    let rank = (share * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied().unwrap_or(0.0)
}
