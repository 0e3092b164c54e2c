//! What the machine has to offer.

use std::{fs, thread};

use anyhow::{Result, ensure};

use crate::units;

/// How many cores this process may use.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Refuses a live heap that cannot fit, which would otherwise end in the kernel killing something.
pub fn ensure_room_for(live: usize) -> Result<()> {
    if let Some(available) = available_memory() {
        ensure!(
            live <= available,
            "{} of live data will not fit in the {} of memory that is available",
            units::bytes(live as f64),
            units::bytes(available as f64)
        );
    }
    Ok(())
}

fn available_memory() -> Option<usize> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    let (_, rest) = text.split_once("MemAvailable:")?;
    Some(rest.split_whitespace().next()?.parse::<usize>().ok()? * 1024)
}
