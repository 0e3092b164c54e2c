//! The results, as tables, as JSON and as a chart.

use std::fmt;
use std::path::Path;

use anyhow::Result;
use besom_bench_protocol::{Peer, Scale};
use serde_json::{Value, json};

use super::results::{Comparison, Cost, Entry};
use super::targets;
use crate::chart::{BarChart, Group};
use crate::table::Table;
use crate::units;
use crate::verdict::{self, Verdict};

pub struct Report {
    pub runs: u32,
    pub scale: Scale,
    pub comparisons: Vec<Comparison>,
}

impl Report {
    pub fn failures(&self) -> Vec<String> {
        let describe = |(comparison, entry): (&Comparison, &Entry)| {
            let error = entry.runs.as_ref().err()?;
            Some(format!(
                "{} failed on {}: {error}",
                comparison.benchmark.name,
                entry.peer.name()
            ))
        };
        self.entries().filter_map(describe).collect()
    }

    fn entries(&self) -> impl Iterator<Item = (&Comparison, &Entry)> {
        (self.comparisons.iter())
            .flat_map(|each| each.entries.iter().map(move |entry| (each, entry)))
    }

    fn verdicts(&self) -> Vec<Verdict> {
        match self.scale {
            Scale::Full => targets::judge(&self.comparisons),
            Scale::Small => Vec::new(),
        }
    }

    pub fn json(&self) -> Value {
        let result = |(comparison, entry): (&Comparison, &Entry)| {
            let figures = |cost| {
                json!({
                    "median": entry.median(cost),
                    "spread": entry.spread(cost),
                    "samples": entry.samples(cost).collect::<Value>(),
                    "besom_ratio": comparison.ratio(cost, Peer::Besom, entry.peer),
                    "besom_default_ratio": comparison.ratio(cost, Peer::BesomDefault, entry.peer),
                })
            };
            json!({
                "workload": comparison.benchmark.name,
                "peer": entry.peer.name(),
                "seconds": figures(Cost::Time),
                "cpu_seconds": figures(Cost::CpuTime),
                "peak_rss_bytes": figures(Cost::PeakRss),
                "error": entry.runs.as_ref().err(),
            })
        };
        json!({
            "runs": self.runs,
            "small": self.scale == Scale::Small,
            "results": self.entries().map(result).collect::<Value>(),
            "targets": self.verdicts(),
        })
    }

    pub fn draw(&self, path: &Path) -> Result<()> {
        let bar = |entry: &Entry| {
            (
                entry.peer.name().into(),
                vec![entry.median(Cost::Time), entry.median(Cost::PeakRss)],
            )
        };
        let group = |comparison: &Comparison| Group {
            title: comparison.benchmark.name.into(),
            bars: comparison.entries.iter().map(bar).collect(),
        };
        let chart = BarChart {
            title: "Throughput",
            caption: &format!(
                "Shorter is better. Each bar is the median of {}.",
                units::count(self.runs as usize, "run")
            ),
            measures: &[("time", units::seconds), ("peak RSS", units::bytes)],
            groups: self.comparisons.iter().map(group).collect(),
        };
        chart.save(path)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(
            &["workload", "peer"],
            &[
                "time",
                "spread",
                "CPU time",
                "peak RSS",
                "÷ time",
                "÷ CPU",
                "÷ RSS",
                "default ÷ time",
            ],
        );
        for (comparison, entry) in self.entries() {
            let is_besom = entry.peer == Peer::Besom;
            let workload = if is_besom {
                comparison.benchmark.name
            } else {
                ""
            };
            let mut cells = vec![workload.to_owned(), entry.peer.name().into()];
            if entry.runs.is_err() {
                cells.push("failed".into());
            } else {
                cells.extend([
                    units::seconds(entry.median(Cost::Time)),
                    units::percent(entry.spread(Cost::Time)),
                    units::seconds(entry.median(Cost::CpuTime)),
                    units::bytes(entry.median(Cost::PeakRss)),
                ]);
                let ratio = |cost| units::number(comparison.ratio(cost, Peer::Besom, entry.peer));
                if !is_besom {
                    cells.extend(Cost::ALL.map(ratio));
                }
                if !is_besom && entry.peer != Peer::BesomDefault {
                    let by_default = comparison.ratio(Cost::Time, Peer::BesomDefault, entry.peer);
                    cells.push(units::number(by_default));
                }
            }
            table.row(cells);
        }
        writeln!(
            out,
            "{table}\n÷ is Besom's figure over the peer's: below 1, Besom leads. \
             Its pause target is off, but for the last column."
        )?;
        verdict::write_all(out, &self.verdicts())
    }
}
