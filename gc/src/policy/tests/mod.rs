//! The policy on seeded model programs.

mod simulator;

use std::time::Duration;

use super::budget::{Basis, MIN_BUDGET};
use super::outcome::BUDGETS_PER_FULL;
use super::{Config, Facts, Lead, Mode, Outcome, Policy, Reason, Survey, YoungCost};
use simulator::{Chronicle, MIB, Program, Simulation};

const SECOND: Duration = Duration::from_secs(1);
const SEEDS: u64 = 4;

const DEFAULTS: Config = Config {
    pause_target: Some(Duration::from_millis(10)),
    generational: None,
    is_stressed: false,
    limit: usize::MAX,
    growth: None,
    min_heap: None,
    stops_only_in_calls: false,
    is_disabled: false,
};

/// Short-lived objects beside an old heap.
const SERVER: Program = Program {
    live: 256 * MIB,
    rate: MIB,
    chunk: 32 << 10,
    survival_percent: 0,
    owned_percent: 0,
    is_queue: false,
    mark_speed: 3 * MIB,
    written_pages: 2,
    roots: 0,
    spells: (1, 1),
};
const SMALL: Program = Program {
    live: MIB / 2,
    ..SERVER
};
const TABLE: Program = Program {
    live: 1024 * MIB,
    survival_percent: 100,
    written_pages: 200,
    ..SERVER
};
const STORES: Program = Program {
    written_pages: 2000,
    ..SERVER
};
const QUEUE: Program = Program {
    live: 128 * MIB,
    is_queue: true,
    rate: 2 * MIB,
    mark_speed: MIB / 2,
    ..SERVER
};
const BUFFERS: Program = Program {
    live: MIB,
    chunk: 8 * MIB,
    rate: 4 * MIB,
    owned_percent: 100,
    mark_speed: MIB,
    ..SERVER
};

/// Runs `check` on `program` for each seed, after it has run for ten seconds.
fn for_each_seed(program: Program, config: Config, check: impl Fn(Simulation)) {
    for seed in 0..SEEDS {
        let mut simulation = Simulation::new(program, config, seed);
        simulation.run_for(10 * SECOND);
        check(simulation);
    }
}

fn count(record: &Chronicle, mode: Mode) -> usize {
    record.modes.iter().filter(|&&other| other == mode).count()
}

/// The bound that the manual states. A model overshoots by one allocation in each round, and not by two.
fn bound(program: &Program, config: &Config) -> usize {
    let (live, roots) = (program.live, program.roots);
    let basis = Basis {
        live,
        unscanned: 0,
        roots,
    };
    let budgets = if program.owned_percent > 0 { 3 } else { 2 };
    program.live + budgets * (basis.budget(config) + program.chunk + 16 * MIB)
}

/// The heap stays bounded, each collection ends, and the modes do not flap.
fn check_healthy(program: Program, config: Config) {
    for_each_seed(program, config, |Simulation { record, .. }| {
        let (peak, bound) = (record.peak / MIB, bound(&program, &config) / MIB);
        assert!(peak <= bound, "{peak} MiB of {bound}, for {program:?}");
        let whole_heap = (record.peak / program.mark_speed) as u64;
        assert!(record.longest_collection < Duration::from_millis(2 * whole_heap + 20));
        let full: Vec<_> = record
            .modes
            .iter()
            .filter(|&&mode| mode != Mode::Young)
            .collect();
        let changes = full.windows(2).filter(|pair| pair[0] != pair[1]).count();
        assert!(changes <= 2 + full.len() / 10, "{:?}", record.modes);
    });
}

#[test]
fn everyday_programs_are_healthy_under_each_setting() {
    let configs = [
        DEFAULTS,
        Config {
            pause_target: None,
            ..DEFAULTS
        },
        Config {
            generational: Some(false),
            ..DEFAULTS
        },
        Config {
            limit: 1400 * MIB,
            ..DEFAULTS
        },
    ];
    let in_spells = Program {
        spells: (3000, 500),
        ..SERVER
    };
    let with_destructors = Program {
        owned_percent: 70,
        ..SERVER
    };
    for program in [SMALL, SERVER, STORES, in_spells, with_destructors] {
        configs
            .into_iter()
            .for_each(|config| check_healthy(program, config));
    }
}

#[test]
fn what_is_allocated_during_a_mark_does_not_feed_on_itself() {
    check_healthy(TABLE, DEFAULTS);
    check_healthy(QUEUE, DEFAULTS);
}

#[test]
fn garbage_that_is_made_during_a_mark_costs_no_budget() {
    let program = Program {
        mark_speed: MIB,
        ..STORES
    };
    for_each_seed(program, DEFAULTS, |simulation| {
        let earned = Basis {
            live: program.live,
            ..Basis::default()
        };
        assert!(simulation.policy.budget(&DEFAULTS) > earned.budget(&DEFAULTS) / 100 * 98);
    });
}

#[test]
fn program_whose_new_objects_last_gets_no_young_collection() {
    let program = Program {
        live: 256 * MIB,
        ..TABLE
    };
    for_each_seed(program, DEFAULTS, |Simulation { record, .. }| {
        assert_eq!(count(&record, Mode::Young), 0);
    });
}

#[test]
fn dead_buffers_do_not_pile_up() {
    check_healthy(BUFFERS, DEFAULTS);
}

#[test]
fn program_that_goes_quiet_gives_its_memory_back_and_is_left_alone() {
    for_each_seed(TABLE, DEFAULTS, |mut simulation| {
        // A trickle of 50 KB a second.
        simulation.let_go(50);
        simulation.run_for(15 * SECOND);
        assert!(simulation.facts.resident < 32 * MIB, "too much is resident");
        let before = simulation.record.wake_ups;
        simulation.run_for(100 * SECOND);
        assert_eq!(simulation.record.wake_ups, before);
    });
}

#[test]
fn quiet_program_with_a_large_heap_collects_once_and_sleeps() {
    let program = Program {
        spells: (1_000_000, 5000),
        ..SERVER
    };
    for_each_seed(program, DEFAULTS, |mut simulation| {
        assert_eq!(simulation.facts.resident, program.live);
        let before = (simulation.record.wake_ups, simulation.record.modes.len());
        simulation.run_for(100 * SECOND);
        assert_eq!(
            (simulation.record.wake_ups, simulation.record.modes.len()),
            before
        );
    });
}

fn bytes_per_collection(program: Program, config: Config) -> usize {
    let mut simulation = Simulation::new(
        program,
        Config {
            pause_target: None,
            ..config
        },
        0,
    );
    simulation.run_for(10 * SECOND);
    simulation.facts.allocated / simulation.record.modes.len()
}

#[test]
fn roots_and_settings_earn_budget() {
    let with_roots = Program {
        roots: 64 * MIB,
        ..SMALL
    };
    assert!(bytes_per_collection(with_roots, DEFAULTS) > with_roots.roots / 2);
    let roomy = Config {
        min_heap: Some(100 * MIB),
        ..DEFAULTS
    };
    assert!(bytes_per_collection(SMALL, roomy) > 90 * MIB);
    for growth in [10, 300] {
        let config = Config {
            growth: Some(growth),
            ..DEFAULTS
        };
        let percent = bytes_per_collection(SERVER, config) * 100 / SERVER.live;
        assert!(
            (growth / 2..growth * 11 / 10).contains(&percent),
            "{percent}"
        );
        check_healthy(QUEUE, config);
    }
}

#[test]
fn small_program_has_no_background_thread() {
    for_each_seed(SMALL, DEFAULTS, |simulation| {
        assert!(!simulation.record.has_background)
    });
}

#[test]
fn young_collections_go_on_only_while_they_pay_for_their_faults() {
    for_each_seed(SERVER, DEFAULTS, |Simulation { record, .. }| {
        assert!(count(&record, Mode::Young) > 10 * count(&record, Mode::Concurrent));
    });
    for_each_seed(STORES, DEFAULTS, |Simulation { record, .. }| {
        assert!(count(&record, Mode::Young) < count(&record, Mode::Concurrent) / 2);
    });
}

#[test]
fn young_collections_are_not_blamed_for_what_destructors_cost() {
    let program = Program {
        live: 32 * MIB,
        owned_percent: 70,
        written_pages: 400,
        ..SERVER
    };
    for_each_seed(program, DEFAULTS, |Simulation { record, .. }| {
        let young = count(&record, Mode::Young);
        assert!(
            young > 10 * (record.modes.len() - young),
            "{:?}",
            record.modes
        );
    });
}

/// Whether young collections with these `costs` go on, after a full one that has found much dying. It has
/// spent `marking` beside the program, although one pause would have been short.
fn stays_young(marking: Duration, costs: &[YoungCost]) -> bool {
    let (mut policy, mut facts) = (Policy::new(), Facts::default());
    (facts.config, facts.allocated) = (DEFAULTS, 200 * MIB);
    let mut survey = Survey {
        scanned: 100 * MIB,
        dying: 20 * MIB,
        allocated: facts.allocated,
        time: marking / 3,
        marking,
        ..Survey::default()
    };
    policy.begin(Reason::Demand, &facts).unwrap();
    policy.set_budget(&survey, &facts);
    let full = Outcome::Full {
        keeps_marks: true,
        released: 0,
    };
    policy.end(full, &survey, &facts);
    costs.iter().all(|&cost| {
        facts.allocated += 16 * MIB;
        survey.allocated = facts.allocated;
        policy.begin(Reason::Allocation, &facts).unwrap();
        policy.end(Outcome::Young(cost), &survey, &facts);
        policy.nursery(&facts.config).is_some()
    })
}

#[test]
fn young_collections_earn_what_a_concurrent_one_has_really_spent() {
    let cost = YoungCost {
        pause: Duration::from_millis(6),
        ..YoungCost::default()
    };
    let answers = [21, 7].map(|time| stays_young(Duration::from_millis(time), &[cost; 30]));
    assert_eq!(answers, [true, false]);
}

#[test]
fn only_three_young_collections_are_let_off_the_faults_of_clearing_up() {
    let cost = YoungCost {
        faults: 100_000,
        ..YoungCost::default()
    };
    let answers = [3, 4].map(|count| stays_young(Duration::from_millis(20), &vec![cost; count]));
    assert_eq!(answers, [true, false]);
}

#[test]
fn no_young_collection_has_to_clear_up_after_more_than_it_can_in_a_pause() {
    let program = Program {
        live: 1024 * MIB,
        owned_percent: 70,
        ..SERVER
    };
    for_each_seed(program, DEFAULTS, |Simulation { record, .. }| {
        assert_eq!(count(&record, Mode::Young), 0);
    });
}

#[test]
fn the_end_of_a_collection_is_paced_by_the_new_budget() {
    let (mut policy, mut facts) = (Policy::new(), Facts::default());
    (facts.config, facts.allocated) = (DEFAULTS, 100 * MIB);
    policy.order(Mode::Concurrent, &facts);
    policy.begin(Reason::Order, &facts).unwrap();
    let survey = Survey {
        allocated: facts.allocated,
        ..Survey::default()
    };
    let budget = policy.set_budget(&survey, &facts);
    facts.scanned = MIB;
    let leads = [budget / 2, 4 * budget].map(|bytes| {
        facts.allocated += bytes;
        policy.lead(&facts)
    });
    assert_eq!(leads, [Lead::None, Lead::TooFar]);
}

#[test]
fn threads_wait_for_a_collection_that_does_not_pace_them() {
    let (mut policy, mut facts) = (Policy::new(), Facts::default());
    (facts.config, facts.allocated) = (DEFAULTS, MIN_BUDGET);
    let plan = policy.begin(Reason::Allocation, &facts).unwrap();
    assert_eq!(plan.mode, Mode::Stopped);
    // So much that the next would be concurrent. Ordering that would do nothing, and the thread would go on.
    facts.allocated = 1024 * MIB;
    assert_eq!(policy.full_mode(&facts), Mode::Concurrent);
    let wanted = policy.wanted(Reason::Allocation, &facts);
    assert_eq!(wanted, Some(Mode::Stopped));
}

#[test]
fn garbage_earns_budget_only_once_it_has_been_left_waiting() {
    let (mut policy, mut facts) = (Policy::new(), Facts::default());
    facts.config = DEFAULTS;
    let [newly_due, left_waiting] = [100 * MIB, 0].map(|due| {
        let survey = Survey {
            scanned: 100 * MIB,
            due,
            ..Survey::default()
        };
        policy.set_budget(&survey, &facts)
    });
    assert_eq!(newly_due, MIN_BUDGET);
    assert!(left_waiting > 60 * MIB);
}

#[test]
fn full_collection_comes_although_young_ones_free_everything() {
    let program = Program {
        live: 8 * MIB,
        mark_speed: 4 * MIB,
        written_pages: 0,
        ..SERVER
    };
    for_each_seed(program, DEFAULTS, |Simulation { record, facts, .. }| {
        let budget = 2 * program.live;
        let full = record.modes.len() - count(&record, Mode::Young);
        assert!(count(&record, Mode::Young) > 10 * full);
        assert!(full > facts.allocated / (BUDGETS_PER_FULL * budget));
    });
}

#[test]
fn thread_is_held_back_by_degrees_and_sooner_near_the_limit() {
    let leads = |limit| {
        let (mut policy, mut facts) = (Policy::new(), Facts::default());
        facts.config.limit = limit;
        policy.order(Mode::Concurrent, &facts);
        [MIB / 4, MIB / 4, MIB, 40 * MIB].map(|bytes| {
            facts.allocated += bytes;
            policy.lead(&facts)
        })
    };
    assert_eq!(
        leads(usize::MAX),
        [Lead::None, Lead::Some, Lead::Far, Lead::TooFar]
    );
    assert_eq!(
        leads(MIN_BUDGET * 4 / 5),
        [Lead::None, Lead::Far, Lead::Far, Lead::TooFar]
    );
}
