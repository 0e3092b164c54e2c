//! A pause: the loader frozen, the threads stopped and the roots found.

use std::fmt;
use std::time::{Duration, Instant};

use super::roots::{Roots, Sources, UnknownStack};
use super::stop::{StopError, World};
use crate::os::modules::Modules;
use crate::os::tasks::ThreadList;
use crate::os::tracker::Fallback;
use crate::stats::Pause;

/// How long the first try at a stop waits for a thread. Each further try waits twice as long.
const FIRST_PATIENCE: Duration = Duration::from_millis(8);
const LAST_PATIENCE: Duration = Duration::from_secs(2);

/// Why a collection was abandoned. It frees nothing.
#[derive(Clone, Copy)]
pub enum Failure {
    Stop(StopError),
    Stack(UnknownStack),
    Tracking(Fallback),
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stop(error) => error.fmt(formatter),
            Self::Stack(error) => error.fmt(formatter),
            Self::Tracking(fallback) => fallback.fmt(formatter),
        }
    }
}

/// What one pause leaves for the next.
#[derive(Default)]
pub struct Pauses {
    pub threads: ThreadList,
    /// Where the calling thread's roots begin, if it is one of the program's.
    pub own_frame: Option<usize>,
    /// When stopped threads were last let go.
    last_resume: Option<Instant>,
}

impl Pauses {
    /// Runs `body` with the world stopped, at least `gap` after the last pause. It is also told how long
    /// stopping took. Each try is a pause, and is passed to `record`.
    pub fn run<R>(
        &mut self,
        world: &'static World,
        sources: &Sources,
        gap: Duration,
        record: &mut dyn FnMut(Pause),
        mut body: impl FnMut(&Roots<'_>, Duration) -> R,
    ) -> Result<R, Failure> {
        let mut patience = FIRST_PATIENCE;
        loop {
            self.last_resume.inspect(|&since| world.let_run(gap, since));
            let mut start = Instant::now();
            let outcome = Modules::frozen(|modules| {
                start = Instant::now();
                let stopped = world.stop(&mut self.threads, patience)?;
                let roots = Roots::find(sources, modules, &stopped, self.own_frame);
                let result = body(&roots, start.elapsed());
                self.last_resume = stopped.has_company().then(Instant::now);
                Ok(result)
            });
            // Once the others run again, they may take this thread's processor; that is no pause.
            let end = self
                .last_resume
                .filter(|&end| end > start)
                .unwrap_or_else(Instant::now);
            record(Pause {
                start,
                duration: end - start,
            });
            if self.own_frame.is_none() {
                // A thread that has been woken on this processor should not wait for the next tick.
                std::thread::yield_now();
            }
            match outcome {
                Ok(result) => return Ok(result),
                Err(StopError::Silent(_)) if patience < LAST_PATIENCE => patience *= 2,
                Err(error) => return Err(Failure::Stop(error)),
            }
            self.last_resume = Some(end);
        }
    }
}
