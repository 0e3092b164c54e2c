//! Whether a measured ratio meets its target.

use std::fmt;

use serde::Serialize;

use crate::table::Table;
use crate::units;

#[derive(Debug, Serialize)]
pub struct Verdict {
    pub name: String,
    pub measured: f64,
    /// Such as `≤ 0.4`.
    pub wanted: String,
    pub met: bool,
    /// Whether some of what the target covers was not run.
    pub partial: bool,
}

impl Verdict {
    pub fn at_most(name: impl Into<String>, measured: f64, limit: f64) -> Self {
        Self {
            name: name.into(),
            measured,
            wanted: format!("≤ {limit}"),
            met: measured <= limit,
            partial: false,
        }
    }

    pub fn below(name: impl Into<String>, measured: f64, limit: f64) -> Self {
        Self {
            wanted: format!("< {limit}"),
            met: measured < limit,
            ..Self::at_most(name, measured, limit)
        }
    }

    pub fn at_least(name: impl Into<String>, measured: f64, limit: f64) -> Self {
        Self {
            wanted: format!("≥ {limit}"),
            met: measured >= limit,
            ..Self::at_most(name, measured, limit)
        }
    }
}

/// Writes a blank line and a table, or nothing if there are no verdicts.
pub fn write_all(out: &mut fmt::Formatter<'_>, verdicts: &[Verdict]) -> fmt::Result {
    if verdicts.is_empty() {
        return Ok(());
    }
    let mut table = Table::new(&["target"], &["measured", "wanted", "verdict"]);
    for verdict in verdicts {
        let outcome = if verdict.met { "met" } else { "MISSED" };
        let scope = if verdict.partial {
            " on the part run"
        } else {
            ""
        };
        table.row([
            verdict.name.clone(),
            units::number(verdict.measured),
            verdict.wanted.clone(),
            format!("{outcome}{scope}"),
        ]);
    }
    write!(out, "\n{table}")
}
