//! The noise floor: a busy thread that allocates nothing, whose stalls are the machine's.

use std::time::{Duration, Instant};

use super::{Step, Steps, Workload};
use crate::protocol::Job;

/// Reads the clock until its time is up.
pub struct Spin {
    end: Instant,
}

impl Workload for Spin {
    fn new(job: &Job, _thread: usize) -> Self {
        Self {
            end: Instant::now() + Duration::from_millis(job.size as u64),
        }
    }

    fn roots(&self) -> usize {
        0
    }
}

impl<H> Steps<H> for Spin {
    type Root = ();

    fn step(&mut self, _heap: H, _roots: &mut [Option<()>]) -> Step {
        if Instant::now() < self.end {
            Step::Discarded
        } else {
            Step::Done
        }
    }

    fn check(&self, _roots: &[Option<()>]) {}
}
