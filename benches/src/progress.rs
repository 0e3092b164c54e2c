//! A one-line progress bar on standard error, drawn only on a terminal.
//!
//! It is redrawn between runs and never during one, so it takes no time from what is measured.

use std::io::{IsTerminal, stderr};

const WIDTH: usize = 20;
const ERASE_LINE: &str = "\r\x1b[2K";

/// Erases itself when dropped.
pub struct Progress {
    started: usize,
    total: usize,
    visible: bool,
}

impl Progress {
    /// A bar for `total` steps.
    pub fn new(total: usize) -> Self {
        Self {
            started: 0,
            total,
            visible: stderr().is_terminal(),
        }
    }

    /// Shows that the next step is starting.
    pub fn step(&mut self, label: &str) {
        let bar = "#".repeat(WIDTH * self.started / self.total.max(1));
        self.started += 1;
        if self.visible {
            eprint!(
                "{ERASE_LINE}[{bar:WIDTH$}] {}/{} {label:.48}",
                self.started, self.total
            );
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.visible {
            eprint!("{ERASE_LINE}");
        }
    }
}
