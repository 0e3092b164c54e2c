//! The share of its time that a thread keeps, while it is only somewhat ahead of the marking.

use std::cell::Cell;
use std::time::Instant;

/// For each unit of time that it has assisted, a thread then runs for this many.
const REST_FACTOR: u32 = 2;

thread_local!(static RESTS_UNTIL: Cell<Option<Instant>> = const { Cell::new(None) });

/// Calls `assist`, unless this thread has done so too recently.
pub fn unless_resting(assist: impl FnOnce()) {
    let start = Instant::now();
    if RESTS_UNTIL.get().is_none_or(|until| start >= until) {
        assist();
        RESTS_UNTIL.set(Some(Instant::now() + start.elapsed() * REST_FACTOR));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_thread_that_is_always_asked_assists_for_a_third_of_its_time() {
        const SLICE: Duration = Duration::from_millis(1);
        let (start, mut slices) = (Instant::now(), 0);
        while slices < 11 {
            unless_resting(|| {
                std::thread::sleep(SLICE);
                slices += 1;
            });
        }
        assert!(start.elapsed() >= 30 * SLICE);
    }
}
