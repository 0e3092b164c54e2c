//! The options that the subcommands share, and the forms that their values take.

use std::path::PathBuf;

use besom_bench_protocol::{Peer, Steady};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;

#[derive(clap::Args)]
pub struct Common {
    /// Report the median of this many runs
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    pub runs: u32,
    /// Give up on a run that takes longer
    #[arg(long, value_name = "SECONDS", default_value_t = 300, value_parser = value_parser!(u32).range(1..))]
    pub time_limit: u32,
    /// Print JSON in place of tables
    #[arg(long)]
    pub json: bool,
    /// Also draw the results, as SVG
    #[arg(long, value_name = "FILE", value_parser = new_file)]
    pub chart: Option<PathBuf>,
    /// Show each command that is run, and its standard error
    #[arg(long)]
    pub verbose: bool,
}

/// Takes the name of one of `peers`.
pub fn one_of(peers: &'static [Peer]) -> impl TypedValueParser<Value = Peer> {
    PossibleValuesParser::new(peers.iter().map(|peer| peer.name())).map(|name| {
        let named = peers.iter().find(|peer| peer.name() == name);
        *named.expect("only these names get here")
    })
}

/// Takes the name of a workload whose live size can be chosen.
pub fn steady() -> impl TypedValueParser<Value = Steady> {
    PossibleValuesParser::new(Steady::ALL.map(|steady| steady.name)).map(|name| {
        let named = Steady::ALL.into_iter().find(|steady| steady.name == name);
        named.expect("only these names get here")
    })
}

/// Takes a size, in the forms that Besom's own settings do. This program cannot call Besom's
/// parser, since it must not link Besom.
pub fn size(text: &str) -> Result<usize, String> {
    let text = text.to_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(10),
        "m" | "mb" | "mib" => Some(20),
        "g" | "gb" | "gib" => Some(30),
        _ => None,
    };
    (number.trim().parse::<f64>().ok().zip(shift))
        .map(|(number, shift)| number * f64::from(1u32 << shift))
        .filter(|bytes| (1.0..isize::MAX as f64).contains(bytes))
        .map(|bytes| bytes as usize)
        .ok_or_else(|| "expected a size above zero, such as 100M, 64mb or 1.5GiB".into())
}

/// Checked before anything runs, so that a long measurement does not end in a failed write.
fn new_file(text: &str) -> Result<PathBuf, String> {
    let path = PathBuf::from(text);
    match path.parent() {
        _ if path.is_dir() => Err("that is a folder".into()),
        Some(folder) if !folder.as_os_str().is_empty() && !folder.is_dir() => {
            Err(format!("there is no folder {}", folder.display()))
        }
        _ => Ok(path),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        assert_eq!(size("100M"), Ok(100 << 20));
        assert_eq!(size("1.5GiB"), Ok(3 << 29));
        assert_eq!(size("4096"), Ok(4096));
        for bad in ["", "0", "-1M", "M", "10X", "nan", "99999999999G"] {
            assert!(size(bad).is_err(), "{bad}");
        }
    }
}
