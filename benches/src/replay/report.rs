//! The results of replays, as JSON, tables and a chart.

use std::path::Path;

use anyhow::Result;
use serde_json::{Value, json};

use super::contenders::PEERS;
use crate::chart::{BarChart, Group};
use crate::statistics::geometric_mean;
use crate::table::Table;
use crate::units;

/// Below this peak, utilisation says more about fixed costs than about a policy.
const SUMMARY_PEAK: usize = 1_000_000;

/// One allocator's figures on one trace. Those that the time limit cut off are NaN.
pub struct Row {
    pub allocator: &'static str,
    pub ns_per_op: f64,
    /// What the pass that measures memory gave.
    pub space: Value,
}

impl Row {
    fn figure(&self, name: &str) -> f64 {
        self.space[name].as_f64().unwrap_or(f64::NAN)
    }
}

/// Every allocator's figures on one trace.
pub struct Outcome {
    pub trace: String,
    pub ops: usize,
    pub peak_bytes: usize,
    pub rows: Vec<Row>,
}

impl Outcome {
    pub fn json_lines(&self) -> impl Iterator<Item = Value> {
        self.rows.iter().map(|row| {
            json!({
                "trace": self.trace,
                "allocator": row.allocator,
                "ops": self.ops,
                "peak_bytes": self.peak_bytes,
                "heap_bytes": row.space["heap_bytes"],
                "utilization": row.space["utilization"],
                "internal_fragmentation": row.space["internal_fragmentation"],
                "external_fragmentation": row.space["external_fragmentation"],
                "ns_per_op": row.ns_per_op,
            })
        })
    }

    pub fn heading(&self) -> String {
        let peak = units::bytes(self.peak_bytes as f64);
        format!("{}: {} calls, peak {peak}", self.trace, self.ops)
    }

    pub fn table(&self) -> Table {
        let figures = [
            "ns/call",
            "Mcalls/s",
            "time/glibc",
            "utilisation",
            "internal",
            "external",
        ];
        let mut table = Table::new(&["allocator"], &figures);
        for row in &self.rows {
            let times = [row.ns_per_op, 1e3 / row.ns_per_op, self.relative_time(row)];
            let shares = [
                "utilization",
                "internal_fragmentation",
                "external_fragmentation",
            ];
            let cells = times
                .map(units::number)
                .into_iter()
                .chain(shares.map(|name| percent(row.figure(name))));
            table.row(std::iter::once(row.allocator.into()).chain(cells));
        }
        table
    }

    fn relative_time(&self, row: &Row) -> f64 {
        let baseline = self.rows.iter().find(|row| row.allocator == PEERS[0].name);
        row.ns_per_op / baseline.map_or(f64::NAN, |baseline| baseline.ns_per_op)
    }

    fn group(&self) -> Group {
        let bar = |row: &Row| {
            (
                row.allocator.into(),
                vec![self.relative_time(row), row.figure("utilization")],
            )
        };
        let name = Path::new(&self.trace).file_name().unwrap_or_default();
        Group {
            title: name.display().to_string(),
            bars: self.rows.iter().map(bar).collect(),
        }
    }
}

/// Allocators differ by fractions of a percent, so this keeps a decimal.
fn percent(share: f64) -> String {
    if share.is_finite() {
        format!("{:.1}%", share * 100.0)
    } else {
        units::number(share)
    }
}

/// Each allocator's geometric mean of relative time, and mean utilisation, over the larger traces.
fn means(outcomes: &[Outcome]) -> Option<Group> {
    let large: Vec<_> = outcomes
        .iter()
        .filter(|outcome| outcome.peak_bytes > SUMMARY_PEAK)
        .collect();
    let [first, _, ..] = large[..] else {
        return None;
    };
    let bars = first.rows.iter().enumerate().map(|(index, row)| {
        let time = geometric_mean(
            large
                .iter()
                .map(|outcome| outcome.relative_time(&outcome.rows[index])),
        );
        let total: f64 = large
            .iter()
            .map(|outcome| outcome.rows[index].figure("utilization"))
            .sum();
        (row.allocator.into(), vec![time, total / large.len() as f64])
    });
    Some(Group {
        title: format!("Mean of {} traces above 1 MB", large.len()),
        bars: bars.collect(),
    })
}

/// A heading and a table of means, if at least two traces are large enough.
pub fn summary(outcomes: &[Outcome]) -> Option<(String, Table)> {
    let Group { title, bars } = means(outcomes)?;
    let mut table = Table::new(&["allocator"], &["time/glibc", "utilisation"]);
    for (name, means) in bars {
        table.row([name, units::number(means[0]), percent(means[1])]);
    }
    Some((title, table))
}

pub fn save_chart(outcomes: &[Outcome], path: &Path) -> Result<()> {
    let chart = BarChart {
        title: "Allocators on recorded traces",
        caption: "Less time is better. Utilisation is the peak of live payload over the heap's size: more is better.",
        measures: &[("time / glibc's", units::number), ("utilisation", percent)],
        groups: means(outcomes)
            .into_iter()
            .chain(outcomes.iter().map(Outcome::group))
            .collect(),
    };
    chart.save(path)
}
