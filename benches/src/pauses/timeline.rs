//! Which part of a run counts, and which of its stalls were young collections.

use besom_bench_protocol::{Collector, Report, Stall};

/// If the workload first built its heap, leaves that out, and counts all times from its end.
pub fn leave_out_building(report: &mut Report) {
    let Some(built) = report.built.take() else {
        return;
    };
    report.time -= built.time;
    report.cpu_time -= built.cpu_time;
    let pauses = report.collections.iter_mut().map(|each| &mut each.pauses);
    for stalls in report.stalls.iter_mut().chain(pauses) {
        stalls.retain(|stall| stall.start + stall.duration > built.time);
        for stall in stalls {
            stall.start = (stall.start - built.time).max(0.0);
        }
    }
    report.collections.retain(|each| !each.pauses.is_empty());
    if let Some(collector) = &mut report.collector {
        *collector = Collector {
            fallback: collector.fallback.take(),
            ..Collector::of(report.collections.iter())
        };
    }
}

/// The stalls of all threads: those that held only pauses of young collections, and the others.
pub fn young_and_other_stalls(report: &Report) -> (Vec<Stall>, Vec<Stall>) {
    let [young, full] = [true, false].map(|young| {
        let collections = report.collections.iter().filter(|each| each.young == young);
        let mut pauses: Vec<&Stall> = collections.flat_map(|each| &each.pauses).collect();
        pauses.sort_by(|a, b| a.start.total_cmp(&b.start));
        pauses
    });
    let meets = |stall: &Stall, pauses: &[&Stall]| {
        let over = pauses.partition_point(|pause| pause.start + pause.duration <= stall.start);
        (pauses.get(over)).is_some_and(|pause| pause.start < stall.start + stall.duration)
    };
    let stalls = report.stalls.iter().flatten().copied();
    stalls.partition(|stall| meets(stall, &young) && !meets(stall, &full))
}

#[cfg(test)]
mod tests {
    use besom_bench_protocol::{Built, Collection};

    use super::*;

    fn stall((start, duration): (f64, f64)) -> Stall {
        Stall { start, duration }
    }

    fn starts(stalls: &[Stall]) -> Vec<f64> {
        stalls.iter().map(|stall| stall.start).collect()
    }

    fn report() -> Report {
        let collection = |(young, pause)| Collection {
            young,
            concurrent: false,
            pauses: vec![stall(pause)],
        };
        let collections = [
            (false, (1.0, 4.0)),
            (true, (10.25, 0.5)),
            (true, (20.0, 1.0)),
            (false, (21.0, 2.0)),
        ];
        Report {
            time: 40.0,
            stalls: vec![[(10.0, 1.0), (15.0, 1.0), (20.0, 3.0)].map(stall).into()],
            collections: collections.map(collection).into(),
            collector: Some(Collector::default()),
            ..Report::default()
        }
    }

    #[test]
    fn a_stall_is_young_only_if_all_its_pauses_are() {
        let (young, others) = young_and_other_stalls(&report());
        assert_eq!(
            [starts(&young), starts(&others)],
            [vec![10.0], vec![15.0, 20.0]]
        );
    }

    #[test]
    fn the_collections_of_the_building_are_left_out() {
        let mut report = report();
        report.built = Some(Built {
            time: 8.0,
            cpu_time: 0.0,
        });
        leave_out_building(&mut report);
        assert_eq!(
            (report.time, starts(&report.stalls[0])),
            (32.0, vec![2.0, 7.0, 12.0])
        );
        let account = report.collector.unwrap();
        assert_eq!((account.collections, account.young_collections), (3, 2));
        assert_eq!(account.pauses.max, 2.0);
    }
}
