//! What Besom's full collections are held to. Each workload is judged at its usual sizes.

use besom_bench_protocol::{Peer, Steady};

use super::report::{Heap, Report, Row};
use crate::units;
use crate::verdict::Verdict;

/// Judges the targets whose rows were run.
pub fn judge(report: &Report) -> Vec<Verdict> {
    let mut verdicts = tree_table(report);
    for &cores in &report.core_counts {
        verdicts.extend(scattered_heaps(report, cores));
    }
    verdicts.retain(|verdict| !verdict.measured.is_nan());
    verdicts
}

fn usual(steady: Steady, index: usize) -> Heap {
    let live = steady.usual_sizes[index];
    Heap { steady, live }
}

fn tree_table(report: &Report) -> Vec<Verdict> {
    let cores = *report.core_counts.last().expect("there is a core");
    let [small, large] = [0, 1].map(|index| usual(Steady::TREE_TABLE, index));
    let to_boehm = |heap| report.ratio(Row::time, heap, Peer::Boehm, cores);
    vec![
        Verdict::at_least(
            "speed-up over one core, at 1 GiB",
            report.speed_up(large, Peer::Besom, cores),
            1.6,
        ),
        Verdict::at_most("time, besom ÷ boehm, at 1 GiB", to_boehm(large), 0.5),
        Verdict::at_most(
            "growth from 100 MiB to 1 GiB, besom ÷ boehm",
            to_boehm(large) / to_boehm(small),
            1.0,
        ),
    ]
}

fn scattered_heaps(report: &Report, cores: usize) -> Vec<Verdict> {
    let on = units::count(cores, "core");
    let servers = [0, 1].map(|index| usual(Steady::SERVER, index));
    let mut verdicts = Vec::from(servers.map(|heap| {
        let ratio = report.ratio(Row::cpu_time, heap, Peer::Go, cores);
        Verdict::at_most(format!("CPU time, besom ÷ go: {heap}, on {on}"), ratio, 1.0)
    }));
    // Ten times the heap may take twelve times as long.
    let [small, large] =
        servers.map(|heap| report.get(Row::time_for_each_gib, heap, Peer::Besom, cores));
    let name = format!("time for each GiB, server at 1 GiB ÷ at 128 MiB, on {on}");
    verdicts.push(Verdict::at_most(name, large / small, 1.2));
    for steady in [Steady::SPLAY, Steady::CACHE, Steady::INTERPRETER] {
        let ratio = report.ratio(Row::time, usual(steady, 0), Peer::Boehm, cores);
        let name = format!("time, besom ÷ boehm: {}, on {on}", steady.name);
        verdicts.push(Verdict::at_most(name, ratio, 0.6));
    }
    verdicts
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Both usual sizes, on Besom and then `peer`, on one core and then two. Each core is kept busy.
    fn report(steady: Steady, peer: Peer, times: [f64; 8]) -> Report {
        let heaps = [0, 1].map(|index| usual(steady, index));
        let mut report = Report::new(&heaps, &[Peer::Besom, peer], 2);
        for (row, time) in report.rows.iter_mut().zip(times) {
            (row.times, row.cpu_times) = (vec![time], vec![time * row.cores as f64]);
        }
        report
    }

    fn judged(report: &Report) -> Vec<(f64, bool)> {
        let verdicts = judge(report).into_iter();
        verdicts.map(|each| (each.measured, each.met)).collect()
    }

    #[test]
    fn targets_come_from_the_rows_that_were_run() {
        let times = [2.0, 1.0, 9.0, 8.0, 30.0, 20.0, 90.0, 80.0];
        let mut report = report(Steady::TREE_TABLE, Peer::Boehm, times);
        assert_eq!(judged(&report), [(1.5, false), (0.25, true), (2.0, false)]);
        report.rows.retain(|row| row.peer == Peer::Besom);
        assert_eq!(judged(&report), [(1.5, false)]);
    }

    #[test]
    fn the_server_is_held_to_go_s_cpu_time_and_to_its_own_growth() {
        let times = [2.0, 1.0, 4.0, 4.0, 32.0, 8.0, 16.0, 16.0];
        let mut report = report(Steady::SERVER, Peer::Go, times);
        // Go leaves a core idle.
        report.rows[3].cpu_times = vec![1.0];
        let on_one = [(0.5, true), (2.0, false), (2.0, false)];
        let on_two = [(2.0, false), (0.5, true), (1.0, true)];
        assert_eq!(judged(&report), [on_one, on_two].concat());
    }
}
