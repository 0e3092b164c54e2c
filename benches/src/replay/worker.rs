//! Runs each replay in a fresh process, so that no allocator inherits a heap or its thresholds.
//!
//! The calls reach the worker already parsed, so that glibc's heap is all but untouched there.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use serde_json::Value;

use super::contenders::{self, Contender};
use super::passes::Pass;
use super::trace::Op;
use crate::child;

/// A kind, a slot and a size.
const OP_BYTES: usize = 16;

/// A trace's calls, in a file in memory that workers inherit.
pub struct Script(File);

impl Script {
    pub fn new(ops: &[Op]) -> Result<Self> {
        // SAFETY: the name is a C string.
        let descriptor = unsafe { libc::memfd_create(c"trace".as_ptr(), 0) };
        ensure!(descriptor >= 0, io::Error::last_os_error());
        // SAFETY: the descriptor is open, and nothing else owns it.
        let mut out = BufWriter::new(unsafe { File::from_raw_fd(descriptor) });
        for &op in ops {
            let kind = match op {
                Op::Allocate { .. } => 0,
                Op::Reallocate { .. } => 1,
                Op::Free { .. } => 2,
            };
            out.write_all(
                &((op.size() as u128) << 64 | (op.slot() as u128) << 32 | kind).to_le_bytes(),
            )?;
        }
        Ok(Self(out.into_inner()?))
    }

    /// The figures from one pass, or `None` if it took more than `seconds`.
    pub fn replay(&self, contender: &Contender, pass: Pass, seconds: u32) -> Result<Option<Value>> {
        let pass = pass.to_possible_value().expect("no pass is hidden");
        let mut command = Command::new(std::env::current_exe()?);
        command.args([
            "replay",
            "--worker",
            pass.get_name(),
            "--policy",
            contender.name,
        ]);
        command.arg(format!("/proc/self/fd/{}", self.0.as_raw_fd()));
        child::limit_time(&mut command, seconds);
        let run = child::measure(&mut command)?;
        if run.timed_out() {
            return Ok(None);
        }
        Ok(Some(serde_json::from_str(&run.success()?.stdout)?))
    }
}

/// The worker's side: replays a [`Script`] and prints the figures.
pub fn serve(name: &str, pass: Pass, script: &Path) -> Result<()> {
    let ops = load(script).context("cannot load the calls")?;
    println!("{}", (contenders::named(name)?.run)(pass, &ops)?);
    Ok(())
}

/// Frees no buffer: glibc would raise its thresholds to the buffer's size.
fn load(script: &Path) -> Result<Vec<Op>> {
    let mut file = File::open(script)?;
    let count = file.metadata()?.len() as usize / OP_BYTES;
    let mut ops = Vec::with_capacity(count);
    let mut buffer = [[0; OP_BYTES]; 1024];
    while ops.len() < count {
        let batch = &mut buffer[..1024.min(count - ops.len())];
        file.read_exact(batch.as_flattened_mut())?;
        for word in batch.iter().copied().map(u128::from_le_bytes) {
            let (slot, size) = ((word >> 32) as u32, (word >> 64) as usize);
            ops.push(match word as u32 {
                0 => Op::Allocate { slot, size },
                1 => Op::Reallocate { slot, size },
                2 => Op::Free { slot },
                _ => bail!("this is not a script for a worker"),
            });
        }
    }
    Ok(ops)
}
