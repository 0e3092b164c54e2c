//! Minimum mutator utilisation, which shows many short stalls in a row for the long one they are.

use besom_bench_protocol::Stall;

/// The least share of any `window` within `0..end` that is left to the program by one thread's
/// `stalls`, which are in order. Not a number if the run was shorter than the window.
pub fn minimum_utilisation(stalls: &[Stall], end: f64, window: f64) -> f64 {
    if end < window {
        return f64::NAN;
    }
    let mut totals = vec![0.0];
    for stall in stalls {
        totals.push(totals[totals.len() - 1] + stall.duration);
    }
    let stalled_before = |time: f64| {
        let over = stalls.partition_point(|stall| stall.start + stall.duration <= time);
        totals[over]
            + stalls
                .get(over)
                .map_or(0.0, |stall| (time - stall.start).max(0.0))
    };
    // Sliding a window to the start of a stall, or to the end of the run, never makes it better.
    let starts = stalls.iter().map(|stall| stall.start.min(end - window));
    let worst = starts
        .map(|start| stalled_before(start + window) - stalled_before(start))
        .fold(0.0, f64::max);
    (1.0 - worst / window).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_trying_every_window() {
        const TICKS: u32 = 10;
        for pattern in 0..1u32 << TICKS {
            let stalled = |tick: &u32| pattern >> tick & 1 == 1;
            let stall = |tick: u32| Stall {
                start: tick.into(),
                duration: 1.0,
            };
            let stalls: Vec<Stall> = (0..TICKS).filter(stalled).map(stall).collect();
            for window in 1..=TICKS {
                let in_window = |start| (start..start + window).filter(stalled).count();
                let worst = (0..=TICKS - window).map(in_window).max().unwrap();
                let found = minimum_utilisation(&stalls, TICKS.into(), window.into());
                assert_eq!(
                    found,
                    1.0 - worst as f64 / f64::from(window),
                    "{pattern:b} {window}"
                );
            }
        }
    }

    #[test]
    fn a_window_may_end_inside_a_stall() {
        let stalls = [(1.0, 1.0), (4.0, 2.0)].map(|(start, duration)| Stall { start, duration });
        assert_eq!(minimum_utilisation(&stalls, 9.0, 1.0), 0.0);
        assert_eq!(minimum_utilisation(&stalls, 9.0, 4.0), 0.5);
        assert!(minimum_utilisation(&stalls, 9.0, 10.0).is_nan());
    }
}
