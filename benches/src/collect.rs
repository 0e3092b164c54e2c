//! `besom-bench collect`: the time of a full collection, by live size and by number of cores.

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result};
use besom_bench_protocol::{Job, Peer, Workload};
use serde_json::json;

use crate::chart::{BarChart, Group};
use crate::options::{self, Common};
use crate::progress::Progress;
use crate::statistics::{median, spread};
use crate::table::Table;
use crate::verdict::{self, Verdict};
use crate::workers::Workers;
use crate::{child, machine, units};

const PEERS: [Peer; 3] = [Peer::Besom, Peer::Boehm, Peer::BoehmNoInterior];
const COLLECTIONS_A_RUN: usize = 3;
/// The live sizes that the targets speak of.
const SMALL: usize = 100 << 20;
const LARGE: usize = 1 << 30;

#[derive(clap::Args)]
pub struct Args {
    /// The sizes of the live heap, such as 100M,1G,8G
    #[arg(long, value_name = "SIZE", value_delimiter = ',', default_value = "100M,1G", value_parser = options::size)]
    live: Vec<usize>,
    /// Compare Besom with these peers; `besom` for none
    #[arg(long = "peer", value_name = "PEER", value_delimiter = ',', default_value = "boehm", value_parser = options::one_of(&PEERS))]
    peers: Vec<Peer>,
    #[command(flatten)]
    common: Common,
}

/// The collections of one heap.
struct Row {
    live: usize,
    peer: Peer,
    cores: usize,
    times: Vec<f64>,
}

pub fn run(mut args: Args) -> Result<()> {
    args.live.sort_unstable();
    args.live.dedup();
    args.live
        .iter()
        .copied()
        .try_for_each(machine::ensure_room_for)?;
    let workers = Workers::prepare(&[&[Peer::Besom], &*args.peers].concat(), &args.common)?;
    let mut report = Report::new(&args.live, &workers.peers, machine::cores());

    let mut progress = Progress::new(report.rows.len() * args.common.runs as usize);
    for _ in 0..args.common.runs {
        for row in &mut report.rows {
            let label = format!("{}, {}", row.size(), row.label());
            progress.step(&label);
            row.measure(&workers).context(label)?;
        }
    }
    drop(progress);

    if args.common.json {
        println!("{:#}", report.json());
    } else {
        print!("{report}");
    }
    args.common.chart.map_or(Ok(()), |path| report.draw(&path))
}

impl Row {
    fn measure(&mut self, workers: &Workers) -> Result<()> {
        let table = Job::table(Workload::TreeTable, self.live, 1);
        let job = Job {
            peer: self.peer,
            rounds: 0,
            full_collections: COLLECTIONS_A_RUN,
            ..table
        };
        let mut command = workers.command(&job);
        if self.cores == 1 {
            child::pin_to_one_core(&mut command)?;
            // Boehm counts the machine's cores, whatever its affinity, and its markers would fight.
            command.env("GC_NPROCS", "1");
        }
        self.times
            .extend(workers.run(command)?.report.full_collections);
        Ok(())
    }

    fn time(&self) -> f64 {
        median(self.times.iter().copied())
    }

    fn size(&self) -> String {
        format!("{} live", units::bytes(self.live as f64))
    }

    fn label(&self) -> String {
        format!(
            "{} on {}",
            self.peer.name(),
            units::count(self.cores, "core")
        )
    }
}

struct Report {
    all_cores: usize,
    rows: Vec<Row>,
}

impl Report {
    fn new(sizes: &[usize], peers: &[Peer], all_cores: usize) -> Self {
        let mut core_counts = vec![1, all_cores];
        core_counts.dedup();
        let mut rows = Vec::new();
        for &live in sizes {
            for &peer in peers {
                rows.extend(core_counts.iter().map(|&cores| Row {
                    live,
                    peer,
                    cores,
                    times: Vec::new(),
                }));
            }
        }
        Self { all_cores, rows }
    }

    /// Not a number if that was not run.
    fn time(&self, live: usize, peer: Peer, cores: usize) -> f64 {
        let row = self
            .rows
            .iter()
            .find(|row| (row.live, row.peer, row.cores) == (live, peer, cores));
        row.map_or(f64::NAN, Row::time)
    }

    fn speed_up(&self, live: usize, peer: Peer, cores: usize) -> f64 {
        match cores {
            1 => f64::NAN,
            _ => self.time(live, peer, 1) / self.time(live, peer, cores),
        }
    }

    fn verdicts(&self) -> Vec<Verdict> {
        let cores = self.all_cores;
        let to_boehm =
            |live| self.time(live, Peer::Besom, cores) / self.time(live, Peer::Boehm, cores);
        let mut verdicts = vec![
            Verdict::at_least(
                "speed-up over one core, at 1 GiB",
                self.speed_up(LARGE, Peer::Besom, cores),
                1.6,
            ),
            Verdict::at_most("time, besom ÷ boehm, at 1 GiB", to_boehm(LARGE), 0.5),
            Verdict::at_most(
                "growth from 100 MiB to 1 GiB, besom ÷ boehm",
                to_boehm(LARGE) / to_boehm(SMALL),
                1.0,
            ),
        ];
        verdicts.retain(|verdict| !verdict.measured.is_nan());
        verdicts
    }

    fn json(&self) -> serde_json::Value {
        let result = |row: &Row| {
            json!({
                "live_bytes": row.live,
                "peer": row.peer.name(),
                "cores": row.cores,
                "seconds": { "median": row.time(), "samples": row.times },
            })
        };
        json!({ "results": self.rows.iter().map(result).collect::<Vec<_>>(), "targets": self.verdicts() })
    }

    fn draw(&self, path: &Path) -> Result<()> {
        let group = |rows: &[Row]| Group {
            title: rows[0].size(),
            bars: rows
                .iter()
                .map(|row| (row.label(), vec![row.time()]))
                .collect(),
        };
        let chart = BarChart {
            title: "A full collection",
            caption: "The tree table, with the world stopped. Shorter is better.",
            measures: &[("time", units::seconds)],
            groups: self
                .rows
                .chunk_by(|a, b| a.live == b.live)
                .map(group)
                .collect(),
        };
        chart.save(path)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(
            &["live", "peer"],
            &[
                "cores",
                "time",
                "spread",
                "for each GiB",
                "speed-up",
                "besom ÷ peer",
            ],
        );
        for row in &self.rows {
            let to_peer = match row.peer {
                Peer::Besom => f64::NAN,
                _ => self.time(row.live, Peer::Besom, row.cores) / row.time(),
            };
            table.row([
                units::bytes(row.live as f64),
                row.peer.name().into(),
                row.cores.to_string(),
                units::seconds(row.time()),
                units::percent(spread(row.times.iter().copied())),
                units::seconds(row.time() * f64::from(1 << 30) / row.live as f64),
                units::number(self.speed_up(row.live, row.peer, row.cores)),
                units::number(to_peer),
            ]);
        }
        write!(out, "{table}")?;
        verdict::write_all(out, &self.verdicts())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_come_from_the_rows_that_were_run() {
        let mut report = Report::new(&[SMALL, LARGE], &[Peer::Besom, Peer::Boehm], 2);
        for (row, time) in report
            .rows
            .iter_mut()
            .zip([2.0, 1.0, 9.0, 8.0, 30.0, 20.0, 90.0, 80.0])
        {
            row.times = vec![time];
        }
        let judged = |report: &Report| -> Vec<_> {
            report
                .verdicts()
                .iter()
                .map(|each| (each.measured, each.met))
                .collect()
        };
        assert_eq!(judged(&report), [(1.5, false), (0.25, true), (2.0, false)]);
        report.rows.retain(|row| row.peer == Peer::Besom);
        assert_eq!(judged(&report), [(1.5, false)]);
    }
}
