//! A pause: the threads stopped and the roots found.

use std::fmt;
use std::time::{Duration, Instant};

use super::roots::{Roots, Sources, UnknownStack};
use crate::client;
use crate::platform::stop::{Haste, StopError, Tries, World};
use crate::platform::tracking::Fallback;
use crate::stats::{Pause, Phase};
use crate::{settings, stall, trace};

/// Why a collection was abandoned. It frees nothing.
#[derive(Clone, Copy)]
pub enum Failure {
    Stop(StopError),
    Stack(UnknownStack),
    Tracking(Fallback),
    /// The client has switched collection off since this one began.
    Disabled,
    /// A young collection would take too long, or the written pages are no longer known.
    NotYoung,
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stop(error) => error.fmt(formatter),
            Self::Stack(error) => error.fmt(formatter),
            Self::NotYoung => formatter.write_str("it has to be a full one"),
            Self::Tracking(fallback) => fallback.fmt(formatter),
            Self::Disabled => formatter.write_str("the program has disabled collections"),
        }
    }
}

/// Who makes the pauses, and when the last one ended.
#[derive(Clone, Copy, Default)]
pub struct Pauses {
    /// Whether the calling thread will wait for one that is stuck.
    pub haste: Haste,
    /// Where the calling thread's roots begin, if it is one of the program's.
    pub own_frame: Option<usize>,
    /// When stopped threads were last let go.
    last_resume: Option<Instant>,
}

impl Pauses {
    /// Runs `body` with the world stopped, at least `gap` after the last pause. It is also told how long
    /// stopping took. Each try is a pause, and is passed to `record`. Both are given the `context`.
    pub fn run<C, R>(
        &mut self,
        world: &'static World,
        sources: &Sources,
        gap: Duration,
        context: &mut C,
        record: fn(&mut C, Pause),
        mut body: impl FnMut(&mut C, &Roots<'_>, Duration) -> R,
    ) -> Result<R, Failure> {
        let mut tries = Tries::new(world, self.haste, settings::pause_target());
        loop {
            self.last_resume.inspect(|&since| world.let_run(gap, since));
            tries.prepare().map_err(Failure::Stop)?;
            let mut start = Instant::now();
            let outcome = tries.stop(|stopped| {
                start = stopped.since;
                client::get().inspect(|client| client.world_stopped());
                let roots = Roots::find(sources, stopped, self.own_frame);
                let all_stopped = Instant::now();
                trace::span("phase", Phase::Stop, start, all_stopped);
                let result = body(context, &roots, all_stopped - start);
                stall::count_pause(start.elapsed());
                client::get().inspect(|client| client.world_resuming());
                self.last_resume = stopped.threads().next().map(|_| Instant::now());
                result
            });
            // Once the others run again, they may take this thread's processor; that is no pause.
            let resumed = self.last_resume.filter(|&end| end > start);
            let end = resumed.unwrap_or_else(Instant::now);
            let duration = end - start;
            record(context, Pause { start, duration });
            trace::span("pause", "pause", start, end);
            trace::flush();
            if self.own_frame.is_none() {
                // A thread that has been woken on this processor should not wait for the next tick.
                std::thread::yield_now();
            }
            match outcome {
                Ok(result) => return Ok(result),
                Err(error) => tries.excuse(error).map_err(Failure::Stop)?,
            }
            self.last_resume = Some(end);
        }
    }
}
