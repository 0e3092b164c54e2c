//! Generates programs that move values with handles in them, compiles them with optimisation, and
//! counts the objects that they lose: with the search for pieces of handles, and without.

mod layouts;
mod suite;
mod tools;

use std::error::Error;
use std::process::ExitCode;

use suite::{Group, Suite};
use tools::Toolchain;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const USAGE: &str =
    "usage: besom-moves [--sample COUNT] [--seed NUMBER] [--random COUNT] [--only TEXT] [--target TRIPLE]
  --sample  run about this many cases, not all
  --seed    choose other nestings, profiles and random layouts
  --random  make up this many layouts, besides the listed ones
  --only    run the cases with this text in their names
  --target  only build the programs, for that machine; RUSTFLAGS can name its linker";

const RANDOM_LAYOUTS: usize = 8;

struct Options {
    sample: usize,
    seed: u64,
    random: usize,
    only: String,
    target: Option<String>,
}

impl Options {
    fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Self> {
        let mut options = Self {
            sample: usize::MAX,
            seed: 1,
            random: RANDOM_LAYOUTS,
            only: String::new(),
            target: None,
        };
        while let Some(flag) = arguments.next() {
            let value = arguments.next().ok_or(USAGE)?;
            let not_a_number = |_| format!("{flag} takes a number, not {value:?}");
            match flag.as_str() {
                "--sample" => options.sample = value.parse().map_err(not_a_number)?,
                "--seed" => options.seed = value.parse().map_err(not_a_number)?,
                "--random" => options.random = value.parse().map_err(not_a_number)?,
                "--only" => options.only = value,
                "--target" => options.target = Some(value),
                _ => return Err(USAGE.into()),
            }
        }
        Ok(options)
    }
}

#[derive(Default)]
struct Tally {
    cases: usize,
    lost: usize,
    lost_without_pieces: usize,
}

fn run() -> Result<()> {
    if std::env::args().any(|argument| argument == "--help") {
        println!("{USAGE}");
        return Ok(());
    }
    let options = Options::parse(std::env::args().skip(1))?;
    let mut suite = Suite::new(options.seed, options.random);
    suite.narrow(&options.only, options.sample);
    if suite.programs.is_empty() {
        return Err("no case was chosen".into());
    }
    let toolchain = Toolchain::new(options.target.as_deref())?;
    let mut tallies: [Tally; 3] = Default::default();
    for program in &suite.programs {
        let executable = toolchain.compile(program, &suite.source(program))?;
        println!("{}: {} cases", executable.display(), program.cases.len());
        if options.target.is_some() {
            continue;
        }
        let (with, without) = (
            tools::losses(&executable, true)?,
            tools::losses(&executable, false)?,
        );
        for case in &program.cases {
            let tally = &mut tallies[case.group as usize];
            let verdict = if case.group == Group::Promised {
                "LOST"
            } else {
                "lost, as it may be"
            };
            tally.cases += 1;
            tally.lost_without_pieces += usize::from(without.contains_key(&case.name));
            if let Some(places) = with.get(&case.name) {
                tally.lost += 1;
                println!("  {verdict}: {} in {places}", case.name);
            }
        }
    }
    match options.target {
        Some(_) => Ok(()),
        None => judge(
            &tallies,
            options.only.is_empty() && options.random <= RANDOM_LAYOUTS,
        ),
    }
}

/// `is_usual` says that the cases are the usual mix, most of which should need the pieces.
fn judge([promised, raw, others]: &[Tally; 3], is_usual: bool) -> Result<()> {
    println!("\nGroup              Cases   Lost   Lost if pieces are ignored");
    for (name, tally) in [
        ("promised", promised),
        ("raw pointers", raw),
        ("others", others),
    ] {
        println!(
            "{name:16} {:7} {:6} {:6}",
            tally.cases, tally.lost, tally.lost_without_pieces
        );
    }
    if promised.lost > 0 || raw.lost > raw.cases.div_ceil(100) {
        Err("live objects were freed".into())
    } else if is_usual && 2 * promised.lost_without_pieces <= promised.cases {
        Err("most cases pass even if pieces are ignored, so they show little".into())
    } else {
        Ok(())
    }
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}
