//! Measures a Scheme program on the `besom` command.
//!
//! Only the program knows what its steps are. One that times them prints a line
//! `stall START DURATION`, in seconds, for each that took long.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use besom_bench_protocol::{Collector, Distribution, Report, SHORTEST_STALL, Stall};

use crate::cargo;
use crate::options::Common;
use crate::workers::{Run, run_process};

pub struct Scheme<'a> {
    besom: PathBuf,
    file: &'a Path,
    arguments: &'a [String],
    options: &'a Common,
}

impl<'a> Scheme<'a> {
    pub fn prepare(file: &'a Path, arguments: &'a [String], options: &'a Common) -> Result<Self> {
        File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
        let besom = cargo::build("besom-lisp", "besom")?;
        Ok(Self {
            besom,
            file,
            arguments,
            options,
        })
    }

    pub fn run(&self, set_up: impl FnOnce(&mut Command)) -> Result<Run> {
        let mut command = Command::new(&self.besom);
        set_up(&mut command);
        command.arg("--stats").arg(self.file).args(self.arguments);
        let process = run_process(command, self.options)?;
        let collector = own_account(&process.stderr).with_context(|| {
            format!(
                "cannot read the summary of `besom --stats`:\n{}",
                process.stderr
            )
        })?;
        let report = Report {
            collector: Some(collector),
            time: process.time.as_secs_f64(),
            cpu_time: process.cpu_time.as_secs_f64(),
            stalls: Vec::from_iter(printed_stalls(&process.stdout)),
            ..Report::default()
        };
        Ok(Run {
            report,
            peak_rss: process.peak_rss as f64,
            stolen: process.stolen,
        })
    }
}

/// Reads what `besom --stats` prints, after whatever the program itself did.
fn own_account(errors: &str) -> Option<Collector> {
    let (_, summary) = errors.rsplit_once("time  ")?;
    let row = |label| {
        summary
            .lines()
            .find_map(|line| line.strip_prefix(label))
            .map(str::trim)
    };
    let (collections, kinds) = row("collections")?.split_once(", of which ")?;
    let count_of = |kind| kinds.split_once(kind)?.0.rsplit(' ').next()?.parse().ok();
    let mut pauses = Distribution::default();
    if let Some(row) = row("pauses") {
        let (count, max) = (
            row.split_once(':')?.0.parse().ok()?,
            time_after(row, "longest ")?,
        );
        pauses = Distribution {
            count,
            total: time_after(summary, "of which ")?,
            median: time_after(row, "median ")?,
            p99: time_after(row, "99% within ")?,
            // The summary has no such figure, but of fewer than a thousand it is the longest.
            p999: if count < 1000 { max } else { f64::NAN },
            max,
        };
    }
    Some(Collector {
        collections: collections.parse().ok()?,
        concurrent_collections: count_of(" concurrent")?,
        young_collections: count_of(" young").unwrap_or(0),
        pauses,
        fallback: row("note").map(String::from),
    })
}

/// In seconds.
fn time_after(text: &str, words: &str) -> Option<f64> {
    let mut parts = text.split_once(words)?.1.split([' ', ',']);
    let number: f64 = parts.next()?.parse().ok()?;
    match parts.next()? {
        "s" => Some(number),
        "ms" => Some(number / 1e3),
        _ => None,
    }
}

/// In order. None if the program printed no such line.
fn printed_stalls(output: &str) -> Option<Vec<Stall>> {
    let time = |text: &str| {
        text.parse()
            .ok()
            .filter(|time| (0.0..f64::INFINITY).contains(time))
    };
    let parse = |line: &str| {
        let (start, duration) = line.strip_prefix("stall ")?.split_once(' ')?;
        Some(Stall {
            start: time(start)?,
            duration: time(duration)?,
        })
    };
    let mut stalls: Vec<Stall> = output.lines().filter_map(parse).collect();
    stalls.first()?;
    stalls.retain(|stall| stall.duration >= SHORTEST_STALL);
    stalls.sort_by(|a, b| a.start.total_cmp(&b.start));
    Some(stalls)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_summary_is_read_after_the_program_s_own_messages() {
        let errors = "pauses are fun\n\
                      time         9.00 s, of which 1.25 s (13.9%) paused\n\
                      collections  12, of which 8 concurrent\n\
                      pauses       30: median 0.50 ms, 99% within 4.00 ms, longest 8.00 ms\n";
        let account = own_account(errors).unwrap();
        assert_eq!(
            (account.collections, account.concurrent_collections),
            (12, 8)
        );
        let Distribution {
            count,
            total,
            median,
            p99,
            max,
            ..
        } = account.pauses;
        assert_eq!(
            (count, [total, median, p99, max]),
            (30, [1.25, 0.0005, 0.004, 0.008])
        );
        let with_young = own_account(&errors.replace("8 con", "3 young and 8 con")).unwrap();
        assert_eq!(
            (
                with_young.young_collections,
                with_young.concurrent_collections
            ),
            (3, 8)
        );
        assert!(own_account(&errors.replace("8.00 ms", "8.00 min")).is_none());
    }

    #[test]
    fn stalls_are_picked_out_of_other_output() {
        let output =
            "hello\nstall 2.5 .25\nstall 1 1e-3\nstall 3 1e-9\nstall 4 -1\nstall for time\n";
        let stalls = printed_stalls(output).unwrap();
        let found: Vec<_> = stalls
            .iter()
            .map(|stall| (stall.start, stall.duration))
            .collect();
        assert_eq!(found, [(1.0, 0.001), (2.5, 0.25)]);
        assert!(printed_stalls("hello\n").is_none());
    }
}
