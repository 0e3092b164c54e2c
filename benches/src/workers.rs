//! Builds the worker programs, and runs jobs in them.

use std::collections::HashMap;
use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use besom_bench_protocol::{Job, PEER_MISSING, Peer, Report, Workload};

use crate::cargo;
use crate::child::{self, Measured};
use crate::options::Common;

pub const PAUSE_TARGET: &str = "BESOM_PAUSE_TARGET";

/// One job's measurements, from inside its process and from outside.
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub report: Report,
    pub peak_rss: f64,
    /// See [`Measured::stolen`].
    pub stolen: f64,
}

/// The programs that hold some peers.
pub struct Workers<'a> {
    /// Those of the peers asked for that are installed, each once.
    pub peers: Vec<Peer>,
    programs: HashMap<&'static str, PathBuf>,
    options: &'a Common,
}

impl<'a> Workers<'a> {
    /// Builds what `peers` need. A peer that is not installed is left out, with a message.
    pub fn prepare(peers: &[Peer], options: &'a Common) -> Result<Self> {
        note_tuning_variables();
        let mut workers = Self {
            peers: Vec::new(),
            programs: HashMap::new(),
            options,
        };
        for &peer in peers {
            if !workers.programs.contains_key(peer.program()) {
                let path = cargo::build_worker(peer.program())?;
                workers.programs.insert(peer.program(), path);
            }
            if !workers.peers.contains(&peer) && workers.is_installed(peer)? {
                workers.peers.push(peer);
            }
        }
        Ok(workers)
    }

    fn is_installed(&self, peer: Peer) -> Result<bool> {
        let trial = Job {
            peer,
            ..Job::new(Workload::BinaryTrees, 0, 0)
        };
        let run = child::measure(&mut self.command(&trial))?;
        let missing = run.status.code() == Some(PEER_MISSING.into());
        if missing {
            eprintln!("Leaving out {}: {}", peer.name(), run.stderr.trim_end());
        }
        Ok(!missing)
    }

    /// The command that runs `job`, to be adjusted and passed to [`Self::run`].
    pub fn command(&self, job: &Job) -> Command {
        let mut command = Command::new(&self.programs[job.peer.program()]);
        command.arg(serde_json::to_string(job).expect("a job is plain data"));
        match job.peer {
            Peer::Besom => command.env(PAUSE_TARGET, "off"),
            _ => command.env_remove(PAUSE_TARGET),
        };
        command
    }

    /// Fails if the worker does, as it will if its result is wrong.
    pub fn run(&self, command: Command) -> Result<Run> {
        let process = run_process(command, self.options)?;
        let report =
            serde_json::from_str(&process.stdout).context("the worker's report is unreadable")?;
        Ok(Run {
            report,
            peak_rss: process.peak_rss as f64,
            stolen: process.stolen,
        })
    }
}

/// Runs `command` within the time limit. Anything but success is an error.
pub fn run_process(mut command: Command, options: &Common) -> Result<Measured> {
    if options.verbose {
        eprintln!("{command:?}");
    }
    child::limit_time(&mut command, options.time_limit);
    let process = child::measure(&mut command)?.success()?;
    if options.verbose {
        eprint!("{}", process.stderr);
    }
    Ok(process)
}

/// Workers inherit these, which is useful for experiments and misleading if forgotten.
fn note_tuning_variables() {
    for (name, value) in env::vars_os() {
        let name = name.to_string_lossy();
        let tunes = ["BESOM_", "GC_", "MALLOC_", "MIMALLOC_"]
            .iter()
            .any(|prefix| name.starts_with(prefix));
        if name == PAUSE_TARGET {
            eprintln!("Note: {name} is ignored; each subcommand chooses the pause target.");
        } else if tunes && !name.starts_with("BESOM_BENCH_") {
            eprintln!("Note: measuring with {name}={}.", value.display());
        }
    }
}
