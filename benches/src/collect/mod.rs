//! `besom-bench collect`: the time of a full collection, by heap and by number of cores.

mod report;
mod targets;

use anyhow::{Context, Result};
use besom_bench_protocol::{Job, Peer, Steady, Workload};

use crate::options::{self, Common};
use crate::progress::Progress;
use crate::workers::{Workers, able_to_run};
use crate::{child, machine};
use report::{Heap, Report, Row};

const PEERS: [Peer; 7] = [
    Peer::Besom,
    Peer::Boehm,
    Peer::BoehmNoInterior,
    Peer::Go,
    Peer::JvmG1,
    Peer::JvmParallel,
    Peer::JvmZgc,
];

#[derive(clap::Args)]
pub struct Args {
    /// Collect the heaps of these workloads
    #[arg(long = "workload", value_name = "NAME", value_delimiter = ',', default_value = "tree-table", value_parser = options::steady())]
    workloads: Vec<Steady>,
    /// The sizes of the live heap, such as 100M,1G,8G, in place of each workload's usual ones
    #[arg(long, value_name = "SIZE", value_delimiter = ',', value_parser = options::size)]
    live: Vec<usize>,
    /// Compare Besom with these peers; `besom` for none
    #[arg(long = "peer", value_name = "PEER", value_delimiter = ',', default_value = "boehm,go", value_parser = options::one_of(&PEERS))]
    peers: Vec<Peer>,
    #[command(flatten)]
    common: Common,
}

pub fn run(mut args: Args) -> Result<()> {
    args.live.sort_unstable();
    let heaps = args.heaps();
    for heap in &heaps {
        machine::ensure_room_for(heap.live)?;
    }
    let wanted: Vec<Workload> = args.workloads.iter().map(|each| each.workload).collect();
    let peers = [&[Peer::Besom], &*args.peers].concat();
    let workers = Workers::prepare(&able_to_run(&peers, &wanted), &args.common)?;
    let mut report = Report::new(&heaps, &workers.peers, machine::cores());

    let mut progress = Progress::new(report.rows.len() * args.common.runs as usize);
    for _ in 0..args.common.runs {
        for row in &mut report.rows {
            let label = format!("{}, {}", row.heap, row.label());
            progress.step(&label);
            measure(row, &workers).context(label)?;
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

impl Args {
    /// Each workload at each size, once.
    fn heaps(&self) -> Vec<Heap> {
        let mut heaps = Vec::new();
        for &steady in &self.workloads {
            let sizes = match &*self.live {
                [] => steady.usual_sizes,
                sizes => sizes,
            };
            for heap in sizes.iter().map(|&live| Heap { steady, live }) {
                if !heaps.contains(&heap) {
                    heaps.push(heap);
                }
            }
        }
        heaps
    }
}

fn measure(row: &mut Row, workers: &Workers) -> Result<()> {
    let Heap { steady, live } = row.heap;
    let mut job = Job {
        peer: row.peer,
        // A small heap's collections are quick, and more easily disturbed.
        full_collections: if live < 64 << 20 { 15 } else { 3 },
        ..steady.job(live, 1)
    };
    // The other heaps get their shape from the rounds.
    if matches!(
        job.workload,
        Workload::TreeTable | Workload::Server | Workload::ShortLived
    ) {
        job.rounds = 0;
    }
    let mut command = workers.command(&job);
    if row.cores == 1 {
        child::pin_to_one_core(&mut command)?;
        // Boehm counts the machine's cores, whatever its affinity, and its markers would fight.
        command.env("GC_NPROCS", "1");
    }
    let report = workers.run(&job, command)?.report;
    row.times.extend(report.full_collections);
    row.cpu_times.extend(report.full_collection_cpu_times);
    Ok(())
}
