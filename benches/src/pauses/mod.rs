//! `besom-bench pauses`: the stalls that a running program sees, and the pauses that its collector
//! admits to.

mod chart;
mod report;
mod scheme;
mod series;
mod utilisation;

use std::path::PathBuf;

use anyhow::{Context, Result};
use besom_bench_protocol::{Job, Peer, Workload};
use clap::value_parser;

use crate::options::{self, Common};
use crate::progress::Progress;
use crate::workers::{PAUSE_TARGET, Run, Workers};
use crate::{machine, units};
use report::Report;
use scheme::Scheme;
use series::{Role, Series};

/// Those that can run the tree table as they would be set up for short pauses.
const PEERS: [Peer; 7] = [
    Peer::Besom,
    Peer::Boehm,
    Peer::BoehmNoInterior,
    Peer::Rc,
    Peer::Box,
    Peer::RcMimalloc,
    Peer::BoxMimalloc,
];
const NOISE_PEER: Peer = Peer::Box;
const DEFAULT_TARGET: &str = "default";

#[derive(clap::Args)]
pub struct Args {
    /// Measure this Scheme program in place of the tree table
    #[arg(value_name = "FILE.scm", conflicts_with_all = ["live", "threads", "destructors", "peers"])]
    file: Option<PathBuf>,
    /// The arguments of the Scheme program
    arguments: Vec<String>,
    /// The size of the live heap, over all threads
    #[arg(long, value_name = "SIZE", default_value = "100M", value_parser = options::size)]
    live: usize,
    /// How many threads allocate
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// Give each of Besom's objects a destructor; the peers' objects stay plain
    #[arg(long)]
    destructors: bool,
    /// Run Besom with each of these, such as default,2ms,off
    #[arg(long = "pause-target", value_name = "TIME", value_delimiter = ',', default_value = DEFAULT_TARGET)]
    pause_targets: Vec<String>,
    /// Compare Besom with these peers; `besom` for none
    #[arg(long = "peer", value_name = "PEER", value_delimiter = ',', default_value = "boehm", value_parser = options::one_of(&PEERS))]
    peers: Vec<Peer>,
    #[command(flatten)]
    common: Common,
}

/// What Besom is measured on.
enum Program<'a> {
    Table(Job),
    Scheme(Scheme<'a>),
}

pub fn run(args: Args) -> Result<()> {
    let threads = usize::from(args.threads);
    let (program, peers) = match &args.file {
        Some(file) => (
            Program::Scheme(Scheme::prepare(file, &args.arguments, &args.common)?),
            vec![NOISE_PEER],
        ),
        None => {
            machine::ensure_room_for(args.live)?;
            let workload = if args.destructors {
                Workload::DestructorTable
            } else {
                Workload::TreeTable
            };
            let peers = [&[Peer::Besom, NOISE_PEER], &*args.peers].concat();
            (
                Program::Table(Job::table(workload, args.live, threads)),
                peers,
            )
        }
    };
    let workers = Workers::prepare(&peers, &args.common)?;
    let mut all = args.series(&workers.peers);

    let mut progress = Progress::new(all.len() * args.common.runs as usize);
    for _ in 0..args.common.runs {
        // The noise floor is watched for as long as Besom ran, since the worst noise grows with time.
        let mut besom_time = 0.0;
        for series in &mut all {
            progress.step(&series.label());
            let run = match (&series.role, &program) {
                (Role::Besom(target), Program::Table(job)) => {
                    watch(&workers, *job, target.as_deref())
                }
                (Role::Besom(target), Program::Scheme(scheme)) => scheme.run(target.as_deref()),
                (&Role::Peer(peer), _) => watch(
                    &workers,
                    Job {
                        peer,
                        ..Job::table(Workload::TreeTable, args.live, threads)
                    },
                    None,
                ),
                (&Role::Noise(threads), _) => {
                    let spin = Job::new(Workload::Spin, (besom_time * 1e3) as usize + 1, 0);
                    watch(
                        &workers,
                        Job {
                            peer: NOISE_PEER,
                            threads,
                            ..spin
                        },
                        None,
                    )
                }
            };
            let run = run.with_context(|| format!("failed on {}", series.label()))?;
            if let Role::Besom(_) = series.role {
                besom_time = run.report.time.max(besom_time);
            }
            series.runs.push(run);
        }
    }
    drop(progress);

    let has_targets =
        args.file.is_none() && !args.destructors && threads == 1 && args.live == 1 << 30;
    let report = Report {
        subject: args.subject(),
        runs: args.common.runs,
        has_targets,
        series: all,
    };
    if args.common.json {
        println!("{:#}", report.json());
    } else {
        print!("{report}");
    }
    args.common
        .chart
        .as_ref()
        .map_or(Ok(()), |path| chart::draw(&report, path))
}

fn watch(workers: &Workers, job: Job, pause_target: Option<&str>) -> Result<Run> {
    let mut command = workers.command(&Job {
        watch_stalls: true,
        ..job
    });
    match pause_target {
        Some(target) => command.env(PAUSE_TARGET, target),
        None => command.env_remove(PAUSE_TARGET),
    };
    workers.run(command)
}

impl Args {
    /// Besom at each pause target, then the peers, then the noise floor.
    fn series(&self, installed: &[Peer]) -> Vec<Series> {
        let besom =
            |target: &String| Role::Besom((target != DEFAULT_TARGET).then(|| target.clone()));
        let mut roles: Vec<Role> = self.pause_targets.iter().map(besom).collect();
        let peers = installed
            .iter()
            .filter(|&peer| *peer != Peer::Besom && self.peers.contains(peer));
        roles.extend(peers.map(|&peer| Role::Peer(peer)));
        let threads = usize::from(self.threads);
        roles.push(Role::Noise(threads));
        if threads + 1 >= machine::cores() {
            // With a marker at work no core is idle, so whatever else runs takes one from the program.
            roles.push(Role::Noise(threads + 1));
        }
        roles
            .into_iter()
            .map(|role| Series {
                role,
                runs: Vec::new(),
            })
            .collect()
    }

    fn subject(&self) -> String {
        if let Some(file) = &self.file {
            let name = file.file_name().unwrap_or_default();
            return [&[name.display().to_string()], &*self.arguments]
                .concat()
                .join(" ");
        }
        let destructors = if self.destructors {
            ", with destructors on Besom"
        } else {
            ""
        };
        format!(
            "Tree table, {} live, {}{destructors}",
            units::bytes(self.live as f64),
            units::count(self.threads.into(), "thread")
        )
    }
}
