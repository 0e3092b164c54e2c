//! The results, as tables, as JSON and as a chart.

use std::fmt;
use std::path::Path;

use anyhow::Result;
use besom_bench_protocol::Peer;
use serde_json::{Value, json};

use super::program::{Allocation, Program};
use crate::chart::{BarChart, Group};
use crate::statistics::geometric_mean;
use crate::table::Table;
use crate::units;
use crate::verdict::{self, Verdict};

/// Medians over the runs of one program on one engine.
#[derive(Debug)]
pub struct Cost {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_rss: f64,
}

pub struct Row {
    pub program: Program,
    pub costs: Vec<Cost>,
}

/// Every list of costs is in the order of `engines`: Besom, then its peers.
pub struct Report {
    pub engines: Vec<&'static str>,
    pub runs: u32,
    pub start_up: Vec<Cost>,
    pub rows: Vec<Row>,
}

/// Besom's time over that of each peer.
fn ratios(costs: &[Cost]) -> Vec<f64> {
    let over_peer = |peer: &Cost| costs[0].seconds / peer.seconds;
    costs[1..].iter().map(over_peer).collect()
}

impl Report {
    fn peers(&self) -> &[&'static str] {
        &self.engines[1..]
    }

    /// For each group that was run, the geometric mean of its ratios to each peer.
    fn means(&self) -> impl Iterator<Item = (Allocation, Vec<f64>)> {
        Allocation::ALL.into_iter().filter_map(|allocation| {
            let members = self.rows.iter();
            let members = members.filter(|row| row.program.allocation == allocation);
            let ratios: Vec<Vec<f64>> = members.map(|row| ratios(&row.costs)).collect();
            let peers = 0..ratios.first()?.len();
            let mean = |peer| geometric_mean(ratios.iter().map(|row| row[peer]));
            Some((allocation, peers.map(mean).collect()))
        })
    }

    /// Young collections must speed up the programs that allocate.
    fn verdicts(&self) -> Vec<Verdict> {
        let no_young = Peer::BesomNoYoung.name();
        let index = self.peers().iter().position(|&peer| peer == no_young);
        let heavy = self.means().find(|(group, _)| *group == Allocation::Heavy);
        let name = format!("time, besom ÷ {no_young}: geometric mean of the heavy programs run");
        let judge =
            |(index, (_, means)): (usize, (_, Vec<f64>))| Verdict::below(name, means[index], 1.0);
        Vec::from_iter(index.zip(heavy).map(judge))
    }

    /// Each measurement with its name and group, start-up last.
    fn lines(&self) -> impl Iterator<Item = (&str, &str, &[Cost])> {
        self.rows
            .iter()
            .map(|Row { program, costs }| (&*program.name, program.allocation.name(), &**costs))
            .chain([("start-up", "", &*self.start_up)])
    }

    fn time_table(&self) -> Table {
        let ratio_headings: Vec<String> = self
            .peers()
            .iter()
            .map(|peer| format!("÷ {peer}"))
            .collect();
        let mut headings: Vec<&str> = self.engines.clone();
        headings.extend(ratio_headings.iter().map(String::as_str));
        let mut table = Table::new(&["time", "allocation"], &headings);
        let mut add = |name: &str, group: &str, times: Vec<String>, ratios: Vec<f64>| {
            let ratios = ratios.into_iter().map(units::number).collect();
            table.row([vec![name.into(), group.into()], times, ratios].concat());
        };
        for (name, group, costs) in self.lines() {
            let times = costs.iter().map(|cost| units::seconds(cost.seconds));
            add(name, group, times.collect(), ratios(costs));
        }
        for (allocation, means) in self.means().filter(|(_, means)| !means.is_empty()) {
            let no_times = vec![String::new(); self.engines.len()];
            add("geometric mean", allocation.name(), no_times, means);
        }
        table
    }

    fn memory_table(&self) -> Table {
        let mut table = Table::new(&["peak RSS"], &self.engines);
        for (name, _, costs) in self.lines() {
            let peaks = costs.iter().map(|cost| units::bytes(cost.peak_rss));
            table.row([name.into()].into_iter().chain(peaks));
        }
        table
    }

    pub fn json(&self) -> Value {
        let by_engine = |costs: &[Cost]| -> Value {
            let figures = costs.iter().map(|cost| {
                json!({
                    "seconds": cost.seconds,
                    "cpu_seconds": cost.cpu_seconds,
                    "peak_rss_bytes": cost.peak_rss as u64,
                })
            });
            self.engines.iter().copied().zip(figures).collect()
        };
        let by_peer =
            |means: Vec<f64>| -> Value { self.peers().iter().copied().zip(means).collect() };
        let programs = self.rows.iter().map(|Row { program, costs }| {
            json!({
                "name": program.name,
                "allocation": program.allocation.name(),
                "engines": by_engine(costs),
            })
        });
        let means = self
            .means()
            .map(|(group, means)| (group.name(), by_peer(means)));
        json!({
            "runs": self.runs,
            "start_up": by_engine(&self.start_up),
            "programs": programs.collect::<Value>(),
            "mean_time_ratios": means.collect::<Value>(),
            "targets": self.verdicts(),
        })
    }

    pub fn draw(&self, path: &Path) -> Result<()> {
        let group = |(name, _, costs): (&str, &str, &[Cost])| Group {
            title: name.into(),
            bars: (self.engines.iter().zip(costs))
                .map(|(&engine, cost)| (engine.into(), vec![cost.seconds, cost.peak_rss]))
                .collect(),
        };
        let chart = BarChart {
            title: "Scheme programs",
            caption: "Whole processes; shorter is better. Guile runs code compiled beforehand.",
            measures: &[("time", units::seconds), ("peak RSS", units::bytes)],
            groups: self.lines().map(group).collect(),
        };
        chart.save(path)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}\n{}", self.time_table(), self.memory_table())?;
        verdict::write_all(out, &self.verdicts())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(engines: &[&'static str], rows: &[(Allocation, &[f64])]) -> Report {
        let cost = |&seconds: &f64| Cost {
            seconds,
            cpu_seconds: seconds,
            peak_rss: 1024.0,
        };
        let row = |&(allocation, seconds): &(Allocation, &[f64])| Row {
            program: Program {
                name: "program".into(),
                path: "program.scm".into(),
                allocation,
            },
            costs: seconds.iter().map(cost).collect(),
        };
        Report {
            engines: engines.to_vec(),
            runs: 1,
            start_up: engines.iter().map(|_| cost(&0.001)).collect(),
            rows: rows.iter().map(row).collect(),
        }
    }

    #[test]
    fn each_group_has_its_own_mean() {
        let rows: [(_, &[f64]); 3] = [
            (Allocation::Heavy, &[1.0, 8.0]),
            (Allocation::Heavy, &[2.0, 1.0]),
            (Allocation::Light, &[3.0, 1.0]),
        ];
        let report = report(&["besom", "peer"], &rows);
        let json = report.json();
        let mean = |group: &str| json["mean_time_ratios"][group]["peer"].as_f64().unwrap();
        assert!((mean("heavy") - 0.5).abs() < 1e-9 && (mean("light") - 3.0).abs() < 1e-9);
        assert_eq!(json["programs"][0]["engines"]["peer"]["seconds"], 8.0);
        let line = "| geometric mean | heavy      |         |         |  0.500 |";
        assert!(report.to_string().contains(line), "{report}");
    }

    #[test]
    fn young_collections_are_judged_on_the_heavy_programs() {
        let rows: [(_, &[f64]); 2] = [
            (Allocation::Heavy, &[1.0, 1.0]),
            (Allocation::Light, &[1.0, 9.0]),
        ];
        let [verdict] = &report(&["besom", "besom-no-young"], &rows).verdicts()[..] else {
            panic!("there is one target")
        };
        assert_eq!((verdict.measured, verdict.met), (1.0, false));
        assert!(report(&["besom", "peer"], &rows).verdicts().is_empty());
    }

    #[test]
    fn without_peers_there_are_no_ratios() {
        let text = report(&["besom"], &[(Allocation::Light, &[2.0])]).to_string();
        assert!(text.contains("2.00 s") && !text.contains("mean"), "{text}");
    }
}
