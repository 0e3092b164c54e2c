//! Choosing cases, and writing them out as programs.

use std::collections::BTreeSet;
use std::fmt::Write;

use besom_moves::{handles, values, ways};

use crate::layouts::{self, Layout};

/// The compiler's `opt-level` and `lto`. Each pair gets one program.
const PROFILES: [(&str, &str); 6] = [
    ("2", "off"),
    ("3", "off"),
    ("s", "off"),
    ("2", "thin"),
    ("3", "fat"),
    ("s", "fat"),
];
/// A costly way is tried with one type in this many.
const COSTLY_SHARE: usize = 6;

/// What is expected of a case.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Group {
    /// It never loses its object.
    Promised,
    /// It would be promised, but holds a raw pointer into an object. If that one's high half is spilled
    /// over a stale pointer, nothing shows that it was cut.
    Raw,
    /// It may be cut too finely.
    Other,
}

pub struct Case {
    layout: usize,
    /// The type and the way, as Rust.
    call: String,
    pub name: String,
    pub group: Group,
}

pub struct Program {
    pub opt_level: &'static str,
    pub lto: &'static str,
    pub cases: Vec<Case>,
}

pub struct Suite {
    layouts: Vec<Layout>,
    pub programs: Vec<Program>,
}

impl Suite {
    /// Every layout with every kind of handle and every way that is cheap to compile. The seed picks
    /// each case's nesting and profile, the cases of the costly ways, and the random layouts.
    pub fn new(seed: u64, random_layouts: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let layouts = layouts::all(&mut random, random_layouts);
        let mut programs = PROFILES.map(|(opt_level, lto)| Program {
            opt_level,
            lto,
            cases: Vec::new(),
        });
        for (number, layout) in layouts.iter().enumerate() {
            for handle in handles::NAMES {
                let costly = ways::COSTLY_NAMES
                    .iter()
                    .filter(|_| random.usize(..COSTLY_SHARE) == 0);
                let ways: Vec<_> = ways::NAMES.iter().chain(costly).collect();
                for way in ways {
                    let nesting = values::NESTINGS[random.usize(..values::NESTINGS.len())];
                    let is_idle = random.f32() < layout.idle_share;
                    let usage = if is_idle { "Idle" } else { "Bare" };
                    programs[random.usize(..PROFILES.len())].cases.push(Case {
                        layout: number,
                        call: format!(
                            "ways::{way}::<{usage}<{nesting}<Layout{number}<{handle}>>>>"
                        ),
                        name: format!(
                            "{way}, {handle}, {nesting}, {}, {{{}}}",
                            if is_idle { "idle" } else { "used" },
                            layout.text
                        ),
                        group: match (layout.is_promised, *handle) {
                            (false, _) => Group::Other,
                            (true, "Reference") => Group::Raw,
                            (true, _) => Group::Promised,
                        },
                    });
                }
            }
        }
        for program in &mut programs {
            random.shuffle(&mut program.cases);
        }
        Self {
            layouts,
            programs: programs.into(),
        }
    }

    /// Keeps the cases whose names have `text` in them, and of those a sample of about `count`.
    pub fn narrow(&mut self, text: &str, count: usize) {
        for program in &mut self.programs {
            program.cases.retain(|case| case.name.contains(text));
            program.cases.truncate(count.div_ceil(PROFILES.len()));
        }
        self.programs.retain(|program| !program.cases.is_empty());
    }

    pub fn source(&self, program: &Program) -> String {
        let mut source = String::from(
            "#![allow(dead_code)]\nuse besom_moves::{Case, handles::*, layout, values::*, ways};\n",
        );
        let used: BTreeSet<_> = program.cases.iter().map(|case| case.layout).collect();
        for number in used {
            source += &self.layouts[number].source(&format!("Layout{number}"));
        }
        source += "static CASES: &[Case] = &[\n";
        for Case {
            name, group, call, ..
        } in &program.cases
        {
            let is_promised = *group == Group::Promised;
            _ = writeln!(
                source,
                "Case {{ name: {name:?}, is_promised: {is_promised}, run: {call} }},"
            );
        }
        source + "];\nfn main() -> std::process::ExitCode { besom_moves::main(CASES) }\n"
    }
}

impl Program {
    pub fn name(&self) -> String {
        format!("opt-{}-lto-{}", self.opt_level, self.lto)
    }
}
