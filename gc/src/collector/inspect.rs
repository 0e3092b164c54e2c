//! Stopping the world only to look at it.

use super::as_collector;
use super::cycle::{FIRST_PATIENCE, Failure, LAST_PATIENCE};
use super::roots::Roots;
use super::world::StopError;
use crate::os::modules::Modules;
use crate::runtime::Runtime;

/// Calls `look` between two collections, with the heap swept and the world stopped. So it must not
/// allocate, nor wait for anything but a [`Lock`](crate::sync::Lock).
pub fn inspect<R>(runtime: &Runtime, mut look: impl FnMut(&Roots<'_>) -> R) -> Result<R, Failure> {
    let mut outcome = None;
    as_collector(runtime, |collector, frame| {
        collector.prepare(runtime);
        runtime.heap.finish_sweep();
        let mut patience = FIRST_PATIENCE;
        while outcome.is_none() {
            let attempt = Modules::frozen(|modules| {
                let stopped = runtime.world.stop(&mut collector.threads, patience)?;
                Ok(look(&Roots::find(runtime, modules, &stopped, Some(frame))))
            });
            match attempt {
                Err(StopError::Silent(_)) if patience < LAST_PATIENCE => patience *= 2,
                result => outcome = Some(result.map_err(Failure::Stop)),
            }
        }
    });
    outcome.expect("the loop ends with an outcome")
}
