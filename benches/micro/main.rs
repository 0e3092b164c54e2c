//! Criterion benchmarks of the collector's basic operations: `cargo bench`.

mod allocation;
mod collection;
mod lookup;

use std::time::Duration;

use criterion::Criterion;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    // No marker may run on from one benchmark into the next.
    besom::set_pause_target(None);
    allocation::bench(&mut criterion);
    lookup::bench(&mut criterion);
    collection::bench(&mut criterion);
    criterion.final_summary();
}
