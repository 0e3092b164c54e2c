//! `besom-bench clients`: programs that were built for the Boehm collector, on it and on Besom.

mod client;
mod library;
mod report;

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use crate::child::{self, Measured};
use crate::progress::Progress;
use crate::statistics::median;
use client::{Client, START_UP, Size};
use library::Library;
use report::{Cost, Report, Row};

/// Starting takes milliseconds, so it can be repeated far more often than a client's work.
const START_UP_RUNS: u32 = 41;
const TIME_LIMIT_SECONDS: u32 = 300;

type Variables = &'static [(&'static str, &'static str)];

/// The settings that `--check` tries. No collection fits in the short pause target, so all are
/// concurrent. Under stress without it, most are young.
const MODES: [Variables; 5] = [
    &[],
    &[("BESOM_PAUSE_TARGET", "off")],
    &[("BESOM_PAUSE_TARGET", "10us")],
    &[("BESOM_STRESS", "50000")],
    &[("BESOM_STRESS", "50000"), ("BESOM_PAUSE_TARGET", "10us")],
];

#[derive(clap::Args)]
pub struct Args {
    /// Run only the clients with one of these in their name, and fail if one is not installed
    filters: Vec<String>,
    /// Report the median of this many runs
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Time nothing: compare the output on small inputs, in each of Besom's modes and under stress
    #[arg(long, conflicts_with_all = ["runs", "json"])]
    check: bool,
    /// Print JSON in place of tables
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let (clients, missing): (Vec<_>, Vec<_>) =
        (client::select(&args.filters)?.into_iter()).partition(|client| client.is_installed());
    if !missing.is_empty() {
        let mut packages: Vec<_> = missing.iter().map(|client| client.package).collect();
        packages.dedup();
        let advice = format!(
            "some clients are not installed; on Debian: apt install {}",
            packages.join(" ")
        );
        ensure!(args.filters.is_empty() && !clients.is_empty(), advice);
        eprintln!("besom-bench: {advice}");
    }
    let besom = Library::besom()?;
    if args.check {
        return clients
            .iter()
            .try_for_each(|client| check(client, &besom).context(client.name));
    }

    let mut progress = Progress::new(clients.len() + 1);
    let mut measure = |client: &'static Client, runs| {
        progress.step(client.name);
        compare(client, &besom, runs).context(client.name)
    };
    let rows = clients
        .iter()
        .map(|client| measure(client, args.runs))
        .collect::<Result<_>>()?;
    let start_up = START_UP
        .is_installed()
        .then(|| measure(&START_UP, START_UP_RUNS))
        .transpose()?;
    drop(progress);

    let report = Report {
        runs: args.runs,
        rows,
        start_up,
    };
    if args.json {
        println!("{:#}", report.json());
    } else {
        print!("{report}");
    }
    Ok(())
}

/// A client that is ready to run, with the output that it gives on the Boehm collector.
struct Trial<'a> {
    client: &'a Client,
    size: Size,
    folder: TempDir,
    expected: Option<String>,
}

impl<'a> Trial<'a> {
    fn new(client: &'a Client, size: Size, besom: &Library) -> Result<Self> {
        let folder = tempfile::tempdir().context("cannot make a folder to work in")?;
        client.prepare(size, folder.path())?;
        let trial = Self {
            client,
            size,
            folder,
            expected: None,
        };
        // Only Besom objects to this. A client that was linked statically would pass all else.
        let refusal = trial.launch(besom, &[("BESOM_LOG", "perhaps")])?;
        ensure!(
            refusal.stderr.contains("BESOM_LOG"),
            "it does not load libgc.so.1 from the library path"
        );
        Ok(trial)
    }

    fn launch(&self, library: &Library, variables: Variables) -> Result<Measured> {
        let mut command = self.client.command(self.size, self.folder.path());
        library.serve(command.envs(variables.iter().copied()));
        child::limit_time(&mut command, TIME_LIMIT_SECONDS);
        child::measure(&mut command)
    }

    /// Runs it, and checks that it prints what it did the first time.
    fn run(&mut self, library: &Library, variables: Variables) -> Result<Measured> {
        let setting = || format!("on {} with {variables:?}", library.name());
        let mut run = self
            .launch(library, variables)?
            .success()
            .with_context(setting)?;
        let output = std::mem::take(&mut run.stdout);
        ensure!(!output.is_empty(), "it printed nothing {}", setting());
        match &self.expected {
            Some(expected) => same_output(expected, &output).with_context(setting)?,
            None => self.expected = Some(output),
        }
        Ok(run)
    }
}

fn same_output(expected: &str, found: &str) -> Result<()> {
    let lines = |text| str::split_inclusive(text, '\n').chain(["the end"]);
    match (1..)
        .zip(lines(expected).zip(lines(found)))
        .find(|(_, (a, b))| a != b)
    {
        Some((number, (expected, found))) => {
            bail!("line {number} of the output is {found:?}, not {expected:?}")
        }
        None => Ok(()),
    }
}

fn check(client: &Client, besom: &Library) -> Result<()> {
    let mut trial = Trial::new(client, Size::Small, besom)?;
    trial.run(&Library::Boehm, &[])?;
    for mode in MODES {
        let run = trial.run(besom, mode)?;
        ensure!(
            !run.stderr.contains("besom: "),
            "with {mode:?}: {}",
            run.stderr
        );
    }
    println!(
        "{}: the same output in all {} modes",
        client.name,
        MODES.len()
    );
    Ok(())
}

/// The libraries take turns, so a busy spell falls on both. Logging takes time, so it has a run of its own.
fn compare(client: &'static Client, besom: &Library, runs: u32) -> Result<Row> {
    let mut trial = Trial::new(client, Size::Full, besom)?;
    let mut sides = Vec::new();
    for library in [&Library::Boehm, besom] {
        let log = trial.run(library, &[("GC_PRINT_STATS", "1")])?.stderr;
        sides.push((library, library::longest_pause(&log), Vec::new()));
    }
    for _ in 0..runs {
        for (library, _, samples) in &mut sides {
            samples.push(trial.run(library, &[])?);
        }
    }
    let cost = |(_, longest_pause, runs): &(_, f64, Vec<Measured>)| Cost {
        seconds: median(runs.iter().map(|run| run.time.as_secs_f64())),
        cpu_seconds: median(runs.iter().map(|run| run.cpu_time.as_secs_f64())),
        peak_rss_bytes: median(runs.iter().map(|run| run.peak_rss as f64)),
        longest_pause_seconds: *longest_pause,
    };
    Ok(Row {
        name: client.name,
        boehm: cost(&sides[0]),
        besom: cost(&sides[1]),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_difference_in_output_is_named() {
        let complaint = |found| same_output("a\nb\n", found).map_err(|error| error.to_string());
        assert_eq!(complaint("a\nb\n"), Ok(()));
        assert_eq!(
            complaint("a\nc\n").unwrap_err(),
            r#"line 2 of the output is "c\n", not "b\n""#
        );
        assert!(
            complaint("a\n").is_err()
                && complaint("a\nb").is_err()
                && complaint("a\nb\nc").is_err()
        );
    }
}
