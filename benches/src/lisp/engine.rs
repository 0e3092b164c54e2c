//! The implementations of Scheme that are compared, and how each is started.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use besom_bench_protocol::Peer;

use crate::workers::GENERATIONAL;
use crate::{cargo, child};

const JIT_THRESHOLD: &str = "GUILE_JIT_THRESHOLD";

pub enum Engine {
    Besom { binary: PathBuf },
    BesomNoYoung { binary: PathBuf },
    Guile { jit: bool },
}

impl Engine {
    /// Besom, and then if asked the same with young collections off.
    pub fn besoms(no_young_too: bool) -> Result<Vec<Self>> {
        let binary = cargo::build("besom-lisp", "besom")?;
        let no_young = no_young_too.then(|| Self::BesomNoYoung {
            binary: binary.clone(),
        });
        Ok([Self::Besom { binary }]
            .into_iter()
            .chain(no_young)
            .collect())
    }

    /// Guile with its JIT off and on. Without Guile 3, says how to install it and gives neither.
    pub fn guiles() -> Vec<Self> {
        let version = child::measure(guile().args(["-c", "(display (major-version))"]));
        if version.is_ok_and(|run| run.stdout == "3") {
            return vec![Self::Guile { jit: false }, Self::Guile { jit: true }];
        }
        eprintln!(
            "There is no `guile` of version 3 on the PATH, so Besom runs alone. \
             On Debian or Ubuntu: apt install guile-3.0"
        );
        Vec::new()
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Besom { .. } => "besom",
            Self::BesomNoYoung { .. } => Peer::BesomNoYoung.name(),
            Self::Guile { jit: false } => "guile, no JIT",
            Self::Guile { jit: true } => "guile, JIT",
        }
    }

    pub fn is_guile(&self) -> bool {
        matches!(self, Self::Guile { .. })
    }

    /// Starts, evaluates a constant and exits.
    pub fn start_up(&self) -> Command {
        let mut command = self.launch();
        command.args([if self.is_guile() { "-c" } else { "-e" }, "1"]);
        command
    }

    /// Runs a program: Besom from its `source`, Guile from the `object` that
    /// [`compile_for_guile`] made of it.
    pub fn command(&self, source: &Path, object: &Path) -> Command {
        let mut command = self.launch();
        match self {
            Self::Besom { .. } | Self::BesomNoYoung { .. } => command.arg(source),
            Self::Guile { .. } => command
                .args(["--r7rs", "-c", "(load-compiled (cadr (command-line)))"])
                .arg(object),
        };
        command
    }

    fn launch(&self) -> Command {
        match self {
            Self::Besom { binary } => Command::new(binary),
            Self::BesomNoYoung { binary } => {
                let mut command = Command::new(binary);
                command.env(GENERATIONAL, "off");
                command
            }
            Self::Guile { jit: true } => guile(),
            Self::Guile { jit: false } => {
                let mut command = guile();
                command.env(JIT_THRESHOLD, "-1");
                command
            }
        }
    }
}

/// Compiles at Guile's default level of optimisation, so that its times hold no compiling.
pub fn compile_for_guile(source: &Path, object: &Path) -> Result<()> {
    const COMPILE: &str =
        "(compile-file (cadr (command-line)) #:output-file (caddr (command-line)))";
    child::measure(
        guile()
            .args(["--r7rs", "-c", COMPILE])
            .args([source, object]),
    )?
    .success()
    .with_context(|| format!("Guile cannot compile {}", source.display()))?;
    Ok(())
}

fn guile() -> Command {
    let mut command = Command::new("guile");
    command.env_remove(JIT_THRESHOLD);
    command
}
