//! Finds the benchmark programs.
//!
//! Each is portable R7RS, fails if its result is wrong, and has a line `;;; Allocation: heavy` or
//! `;;; Allocation: light`. That is decided on Guile, by `heap-total-allocated` of `(gc-stats)`:
//! in a run of about a second, a heavy program allocates over 50 MB and a light one under 10 MB.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/lisp");
const DECLARATION: &str = ";;; Allocation: ";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Allocation {
    Heavy,
    Light,
}

impl Allocation {
    pub const ALL: [Self; 2] = [Self::Heavy, Self::Light];

    pub fn name(self) -> &'static str {
        match self {
            Self::Heavy => "heavy",
            Self::Light => "light",
        }
    }
}

#[derive(Debug)]
pub struct Program {
    pub name: String,
    pub path: PathBuf,
    pub allocation: Allocation,
}

impl Program {
    fn read(path: PathBuf) -> Result<Self> {
        let text =
            fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let declared = text.lines().find_map(|line| line.strip_prefix(DECLARATION));
        let allocation = Allocation::ALL
            .into_iter()
            .find(|allocation| declared == Some(allocation.name()))
            .with_context(|| {
                let path = path.display();
                format!("{path} needs a line `{DECLARATION}heavy` or `{DECLARATION}light`")
            })?;
        let name = path.file_stem().unwrap_or_default().display().to_string();
        Ok(Self {
            name,
            path,
            allocation,
        })
    }

    fn matches(&self, filter: &str) -> bool {
        self.name.contains(filter) || self.allocation.name() == filter
    }
}

/// The programs that match any of `filters`, or all if there is none; the heavy ones come first.
pub fn select(filters: &[String]) -> Result<Vec<Program>> {
    let mut programs = Vec::new();
    for entry in fs::read_dir(FOLDER).with_context(|| format!("cannot list {FOLDER}"))? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "scm") {
            programs.push(Program::read(path)?);
        }
    }
    programs.sort_by_key(|program| (program.allocation.name(), program.name.clone()));

    let names: Vec<&str> = programs.iter().map(|program| &*program.name).collect();
    for filter in filters {
        ensure!(
            programs.iter().any(|program| program.matches(filter)),
            "no program matches `{filter}`; choose from heavy, light, {}",
            names.join(", ")
        );
    }
    if !filters.is_empty() {
        programs.retain(|program| filters.iter().any(|filter| program.matches(filter)));
    }
    Ok(programs)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(filters: &[&str]) -> Result<Vec<String>> {
        let filters: Vec<String> = filters.iter().map(|&filter| filter.into()).collect();
        let programs = select(&filters)?;
        Ok(programs.into_iter().map(|program| program.name).collect())
    }

    #[test]
    fn the_two_groups_make_up_the_suite() {
        let (heavy, light) = (names(&["heavy"]).unwrap(), names(&["light"]).unwrap());
        assert_eq!([heavy, light].concat(), names(&[]).unwrap());
    }

    #[test]
    fn filters_match_parts_of_names() {
        assert_eq!(names(&["fib", "mandel"]).unwrap(), ["mandelbrot", "fib"]);
        let error = names(&["fib", "fob"]).unwrap_err().to_string();
        assert!(error.starts_with("no program matches `fob`") && error.contains("queens"));
    }
}
