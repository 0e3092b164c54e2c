//! The results, as a table, as JSON and as a chart.

use std::fmt;
use std::path::Path;

use anyhow::Result;
use besom_bench_protocol::{Peer, Steady};
use serde_json::json;

use super::targets;
use crate::chart::{BarChart, Group};
use crate::statistics::{median, spread};
use crate::table::Table;
use crate::{units, verdict};

/// A workload's heap, at one size.
#[derive(Clone, Copy, PartialEq)]
pub struct Heap {
    pub steady: Steady,
    pub live: usize,
}

impl fmt::Display for Heap {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{} at {}",
            self.steady.name,
            units::bytes(self.live as f64)
        )
    }
}

/// The collections of one heap by one peer.
pub struct Row {
    pub heap: Heap,
    pub peer: Peer,
    pub cores: usize,
    pub times: Vec<f64>,
    pub cpu_times: Vec<f64>,
}

/// Something that a row tells.
pub type Figure = fn(&Row) -> f64;

impl Row {
    pub fn time(&self) -> f64 {
        median(self.times.iter().copied())
    }

    pub fn cpu_time(&self) -> f64 {
        median(self.cpu_times.iter().copied())
    }

    pub fn time_for_each_gib(&self) -> f64 {
        self.time() * f64::from(1 << 30) / self.heap.live as f64
    }

    pub fn label(&self) -> String {
        format!(
            "{} on {}",
            self.peer.name(),
            units::count(self.cores, "core")
        )
    }
}

pub struct Report {
    /// One, and then all if there are more.
    pub core_counts: Vec<usize>,
    pub rows: Vec<Row>,
}

impl Report {
    /// With an empty row for each peer that can make each heap.
    pub fn new(heaps: &[Heap], peers: &[Peer], all_cores: usize) -> Self {
        let mut core_counts = vec![1, all_cores];
        core_counts.dedup();
        let mut rows = Vec::new();
        for &heap in heaps {
            for &peer in peers.iter().filter(|it| it.can_run(heap.steady.workload)) {
                rows.extend(core_counts.iter().map(|&cores| Row {
                    heap,
                    peer,
                    cores,
                    times: Vec::new(),
                    cpu_times: Vec::new(),
                }));
            }
        }
        Self { core_counts, rows }
    }

    /// Not a number if that was not run.
    pub fn get(&self, figure: Figure, heap: Heap, peer: Peer, cores: usize) -> f64 {
        let is_it = |row: &&Row| (row.heap, row.peer, row.cores) == (heap, peer, cores);
        self.rows.iter().find(is_it).map_or(f64::NAN, figure)
    }

    /// Besom's figure over the peer's.
    pub fn ratio(&self, figure: Figure, heap: Heap, peer: Peer, cores: usize) -> f64 {
        match peer {
            Peer::Besom => f64::NAN,
            _ => self.get(figure, heap, Peer::Besom, cores) / self.get(figure, heap, peer, cores),
        }
    }

    pub fn speed_up(&self, heap: Heap, peer: Peer, cores: usize) -> f64 {
        match cores {
            1 => f64::NAN,
            _ => self.get(Row::time, heap, peer, 1) / self.get(Row::time, heap, peer, cores),
        }
    }

    pub fn json(&self) -> serde_json::Value {
        let result = |row: &Row| {
            json!({
                "workload": row.heap.steady.name,
                "live_bytes": row.heap.live,
                "peer": row.peer.name(),
                "cores": row.cores,
                "seconds": { "median": row.time(), "samples": row.times },
                "cpu_seconds": { "median": row.cpu_time(), "samples": row.cpu_times },
            })
        };
        json!({
            "results": self.rows.iter().map(result).collect::<Vec<_>>(),
            "targets": targets::judge(self),
        })
    }

    pub fn draw(&self, path: &Path) -> Result<()> {
        let bar = |row: &Row| (row.label(), vec![row.time(), row.cpu_time()]);
        let group = |rows: &[Row]| Group {
            title: rows[0].heap.to_string(),
            bars: rows.iter().map(bar).collect(),
        };
        let chart = BarChart {
            title: "A full collection",
            caption: "While the program waits for it. Shorter is better.",
            measures: &[("time", units::seconds), ("CPU time", units::seconds)],
            groups: self
                .rows
                .chunk_by(|a, b| a.heap == b.heap)
                .map(group)
                .collect(),
        };
        chart.save(path)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(
            &["workload", "live", "peer"],
            &[
                "cores",
                "time",
                "spread",
                "CPU time",
                "for each GiB",
                "speed-up",
                "÷ time",
                "÷ CPU",
            ],
        );
        for row in &self.rows {
            let ratio = |figure| units::number(self.ratio(figure, row.heap, row.peer, row.cores));
            table.row([
                row.heap.steady.name.into(),
                units::bytes(row.heap.live as f64),
                row.peer.name().into(),
                row.cores.to_string(),
                units::seconds(row.time()),
                units::percent(spread(row.times.iter().copied())),
                units::seconds(row.cpu_time()),
                units::seconds(row.time_for_each_gib()),
                units::number(self.speed_up(row.heap, row.peer, row.cores)),
                ratio(Row::time),
                ratio(Row::cpu_time),
            ]);
        }
        writeln!(
            out,
            "{table}\n÷ is Besom's figure over the peer's: below 1, Besom leads."
        )?;
        verdict::write_all(out, &targets::judge(self))
    }
}
