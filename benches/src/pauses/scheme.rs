//! Measures a Scheme program on the `besom` command.
//!
//! Only the program knows what its steps are. One that times them prints a line
//! `stall START DURATION`, in seconds, for each that took long.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use besom_bench_protocol::{Report, SHORTEST_STALL, Stall};

use crate::cargo;
use crate::options::Common;
use crate::workers::{PAUSE_TARGET, Run, run_process};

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

    pub fn run(&self, pause_target: Option<&str>) -> Result<Run> {
        let mut command = Command::new(&self.besom);
        command
            .env_remove(PAUSE_TARGET)
            .envs(pause_target.map(|target| (PAUSE_TARGET, target)));
        command.arg("--stats").arg(self.file).args(self.arguments);
        let process = run_process(command, self.options)?;
        let report = Report {
            time: process.time.as_secs_f64(),
            cpu_time: process.cpu_time.as_secs_f64(),
            stalls: Vec::from_iter(printed_stalls(&process.stdout)),
            ..Report::default()
        };
        Ok(Run {
            report,
            peak_rss: process.peak_rss as f64,
        })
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
