//! `besom-bench replay`: allocation traces on each policy, beside glibc and mimalloc.

mod contenders;
mod passes;
mod report;
mod subject;
mod trace;
mod worker;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::progress::Progress;
use crate::statistics::median;
use contenders::Contender;
use passes::Pass;
use report::{Outcome, Row};
use trace::Trace;
use worker::Script;

/// Replays allocation traces, checks every payload, and reports time and utilisation.
#[derive(clap::Args)]
pub struct Args {
    /// What to run beside glibc and mimalloc: names with commas between, or `all`
    #[arg(
        long,
        value_name = "NAME|all",
        value_delimiter = ',',
        default_value = "besom"
    )]
    policy: Vec<String>,
    /// Print one JSON object a line, in place of the tables
    #[arg(long)]
    json: bool,
    /// Where to write the chart [default: replay.svg beside this program; with --json, nowhere]
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,
    /// How many processes time each allocator on each trace; the median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Give up on a replay after this long: some policies take quadratic time
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    time_limit: u32,
    #[arg(long, hide = true)]
    worker: Option<Pass>,
    /// Malloc-lab .rep files, or the output of glibc's mtrace
    #[arg(value_name = "FILE", required = true)]
    traces: Vec<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(pass) = args.worker {
        return worker::serve(&args.policy[0], pass, &args.traces[0]);
    }
    match compare(args) {
        // The reader, `head` perhaps, has seen enough.
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|e: &io::Error| e.kind() == io::ErrorKind::BrokenPipe) =>
        {
            Ok(())
        }
        result => result,
    }
}

fn compare(args: &Args) -> Result<()> {
    let contenders = contenders::select(&args.policy)?;
    // Every file is read first, so that a bad one is not found after a long wait.
    let traces = args
        .traces
        .iter()
        .map(|path| read(path))
        .collect::<Result<Vec<_>>>()?;
    let mut out = io::stdout();
    let mut outcomes = Vec::new();
    for (path, trace) in args.traces.iter().zip(traces) {
        let outcome = replay(path, &trace, &contenders, args)?;
        if args.json {
            outcome
                .json_lines()
                .try_for_each(|line| writeln!(out, "{line}"))?;
        } else {
            writeln!(out, "{}\n\n{}", outcome.heading(), outcome.table())?;
        }
        for row in outcome.rows.iter().filter(|row| row.ns_per_op.is_nan()) {
            eprintln!(
                "{}: {} ran past --time-limit {}",
                path.display(),
                row.allocator,
                args.time_limit
            );
        }
        outcomes.push(outcome);
    }
    if let Some((heading, table)) = report::summary(&outcomes).filter(|_| !args.json) {
        writeln!(out, "{heading}\n\n{table}")?;
    }
    let beside_program = std::env::current_exe()?.with_file_name("replay.svg");
    if let Some(path) = args
        .chart
        .clone()
        .or((!args.json).then_some(beside_program))
    {
        report::save_chart(&outcomes, &path)?;
        eprintln!("The chart is in {}", path.display());
    }
    Ok(())
}

fn read(path: &Path) -> Result<Trace> {
    let trace = Trace::read(path, subject::physical_memory())?;
    if trace.unmatched_frees > 0 {
        let (path, count) = (path.display(), trace.unmatched_frees);
        eprintln!("{path}: frees of memory from before the recording are left out: {count}");
    }
    Ok(trace)
}

fn replay(path: &Path, trace: &Trace, contenders: &[&Contender], args: &Args) -> Result<Outcome> {
    let script = Script::new(&trace.ops).context("cannot store the calls")?;
    let mut progress = Progress::new(contenders.len() * (1 + args.runs as usize));
    let mut run = |contender: &Contender, pass, wanted: bool| {
        progress.step(contender.name);
        let figures = wanted
            .then(|| script.replay(contender, pass, args.time_limit))
            .transpose();
        let figures = figures.with_context(|| format!("{}: {}", path.display(), contender.name))?;
        anyhow::Ok(figures.flatten().unwrap_or(Value::Null))
    };
    let spaces = contenders
        .iter()
        .map(|contender| run(contender, Pass::Space, true));
    let spaces = spaces.collect::<Result<Vec<_>>>()?;
    let mut times = vec![Vec::new(); contenders.len()];
    // The allocators take turns, so that a slow spell of the machine falls on all of them.
    for _ in 0..args.runs {
        for ((contender, space), times) in contenders.iter().zip(&spaces).zip(&mut times) {
            times.extend(run(contender, Pass::Time, !space.is_null())?["ns_per_op"].as_f64());
        }
    }
    let rows = contenders
        .iter()
        .zip(spaces)
        .zip(times)
        .map(|((contender, space), times)| Row {
            allocator: contender.name,
            ns_per_op: median(times),
            space,
        });
    Ok(Outcome {
        trace: path.display().to_string(),
        ops: trace.ops.len(),
        peak_bytes: trace.peak_bytes,
        rows: rows.collect(),
    })
}
