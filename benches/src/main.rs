//! The `besom-bench` command. Each subcommand is a module with an `Args` and a `run`.

#![allow(dead_code)]

mod cargo;
mod chart;
mod child;
mod lisp;
mod progress;
mod statistics;
mod table;
mod units;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Measures Besom beside its peers.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Scheme programs on Besom and on Guile
    Lisp(lisp::Args),
}

fn run(cli: Cli) -> anyhow::Result<()> {
    match cli.command {
        Command::Lisp(args) => lisp::run(args),
    }
}

fn main() -> ExitCode {
    match Cli::try_parse().map(run).unwrap_or_else(|e| e.exit()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("besom-bench: {error:#}");
            ExitCode::FAILURE
        }
    }
}
