//! Builds the worker programs, and runs jobs in them.

mod go;
mod jvm;

use std::cell::RefCell;
use std::collections::HashMap;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use besom_bench_protocol::{Job, PEER_MISSING, Peer, Report, Workload};

use crate::cargo;
use crate::child::{self, Measured};
use crate::options::Common;
use jvm::Jvm;

pub const PAUSE_TARGET: &str = "BESOM_PAUSE_TARGET";
pub const GENERATIONAL: &str = "BESOM_GENERATIONAL";

/// How the names of the variables that tune a peer start.
const TUNING_VARIABLES: [&str; 11] = [
    "BESOM_",
    "GC_",
    "MALLOC_",
    "MIMALLOC_",
    "GOGC",
    "GOMEMLIMIT",
    "GOMAXPROCS",
    "GODEBUG",
    "JAVA_TOOL_OPTIONS",
    "JDK_JAVA_OPTIONS",
    "_JAVA_OPTIONS",
];

/// One job's measurements, from inside its process and from outside.
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub report: Report,
    pub peak_rss: f64,
    /// See [`Measured::stolen`].
    pub stolen: f64,
}

/// Why a peer cannot run, and how to get it.
struct Missing(String);

enum Program {
    Native(PathBuf),
    Jvm(Jvm),
}

impl Program {
    fn prepare(peer: Peer) -> Result<Result<Self, Missing>> {
        let name = peer.program();
        Ok(match peer {
            Peer::Go => go::build(name)?.map(Self::Native),
            Peer::JvmG1 | Peer::JvmParallel | Peer::JvmZgc => Jvm::prepare(name)?.map(Self::Jvm),
            _ => Ok(Self::Native(cargo::build_worker(name)?)),
        })
    }
}

/// The parts of a job that decide its result: workload, size, rounds and threads.
type Work = (Workload, usize, usize, usize);

/// The programs that hold some peers.
pub struct Workers<'a> {
    /// Those of the peers asked for that are installed, each once.
    pub peers: Vec<Peer>,
    programs: HashMap<&'static str, Result<Program, Missing>>,
    /// The first checksum of each piece of work, and whose it was.
    checksums: RefCell<HashMap<Work, (u64, Peer)>>,
    options: &'a Common,
}

impl<'a> Workers<'a> {
    /// Builds what `peers` need. A peer that is not installed is left out, with a message.
    pub fn prepare(peers: &[Peer], options: &'a Common) -> Result<Self> {
        note_tuning_variables();
        let mut workers = Self {
            peers: Vec::new(),
            programs: HashMap::new(),
            checksums: RefCell::default(),
            options,
        };
        for &peer in peers {
            if !workers.programs.contains_key(peer.program()) {
                let program = Program::prepare(peer)?;
                workers.programs.insert(peer.program(), program);
            }
            if workers.peers.contains(&peer) {
                continue;
            }
            match workers.why_missing(peer)? {
                Some(reason) => eprintln!("Leaving out {}: {reason}", peer.name()),
                None => workers.peers.push(peer),
            }
        }
        Ok(workers)
    }

    /// Adds Besom's worker from another commit, as the last peer.
    pub fn add_baseline(&mut self, worker: PathBuf) {
        let peer = Peer::BesomBaseline;
        self.programs
            .insert(peer.program(), Ok(Program::Native(worker)));
        self.peers.push(peer);
    }

    fn why_missing(&self, peer: Peer) -> Result<Option<String>> {
        if let Err(Missing(reason)) = &self.programs[peer.program()] {
            return Ok(Some(reason.clone()));
        }
        let trial = Job {
            peer,
            ..Job::new(Workload::BinaryTrees, 0, 0)
        };
        let run = child::measure(&mut self.command(&trial))?;
        let missing = run.status.code() == Some(PEER_MISSING.into());
        Ok(missing.then(|| run.stderr.trim_end().into()))
    }

    /// The command that runs `job`, to be adjusted and passed to [`Self::run`].
    pub fn command(&self, job: &Job) -> Command {
        let mut command = match &self.programs[job.peer.program()] {
            Ok(Program::Native(path)) => Command::new(path),
            Ok(Program::Jvm(jvm)) => jvm.command(job),
            Err(_) => unreachable!("a missing peer gets no job"),
        };
        let peer = match job.peer {
            // An older worker does not know that name.
            Peer::BesomBaseline => Peer::Besom,
            peer => peer,
        };
        command.arg(serde_json::to_string(&Job { peer, ..*job }).expect("a job is plain data"));
        match peer {
            Peer::Besom => command.env(PAUSE_TARGET, "off"),
            Peer::BesomNoYoung => command.env_remove(PAUSE_TARGET).env(GENERATIONAL, "off"),
            _ => command.env_remove(PAUSE_TARGET),
        };
        command
    }

    /// Fails if the worker does, as it will if its result is wrong, or if an earlier run of the same
    /// work had another result.
    pub fn run(&self, job: &Job, command: Command) -> Result<Run> {
        let process = run_process(command, self.options)?;
        let report: Report =
            serde_json::from_str(&process.stdout).context("the worker's report is unreadable")?;
        if let Some(checksum) = report.checksum {
            self.compare_checksum(job, checksum)?;
        }
        Ok(Run {
            report,
            peak_rss: process.peak_rss as f64,
            stolen: process.stolen,
        })
    }

    fn compare_checksum(&self, job: &Job, checksum: u64) -> Result<()> {
        let work = (job.workload, job.size, job.rounds, job.threads);
        let mut checksums = self.checksums.borrow_mut();
        let &mut (first, peer) = checksums.entry(work).or_insert((checksum, job.peer));
        ensure!(
            checksum == first,
            "its checksum is {checksum}, but that of {} was {first}",
            peer.name()
        );
        Ok(())
    }
}

/// Those of `peers` that can run any of `workloads`. The others are left out, with a message.
pub fn able_to_run(peers: &[Peer], workloads: &[Workload]) -> Vec<Peer> {
    let is_able = |peer: &Peer| workloads.iter().any(|&workload| peer.can_run(workload));
    let (able, others): (Vec<Peer>, Vec<Peer>) = peers.iter().copied().partition(is_able);
    for peer in others {
        eprintln!("Leaving out {}: it has no such workload", peer.name());
    }
    able
}

/// The sources of a worker that is not in Rust.
fn source_path(folder: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("workers")
        .join(folder)
}

/// Where such a worker is built.
fn built_path(program: &str) -> PathBuf {
    source_path("target").join(program)
}

/// None unless the command can be run, and succeeds.
fn output_of(command: &mut Command) -> Option<String> {
    Some(child::measure(command).ok()?.success().ok()?.stdout)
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
        let tunes = TUNING_VARIABLES.iter().any(|start| name.starts_with(start));
        if name == PAUSE_TARGET {
            eprintln!("Note: {name} is ignored; each subcommand chooses the pause target.");
        } else if tunes && !name.starts_with("BESOM_BENCH_") {
            eprintln!("Note: measuring with {name}={}.", value.display());
        }
    }
}
