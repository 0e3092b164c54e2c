//! When collections come, and that the heap stays near what is alive.

use std::cell::Cell;
use std::hint::black_box;
use std::thread;
use std::time::Duration;

use besom::{Gc, Setting, gc_alloc, stats};

use crate::harness::Case;
use crate::support::{Chain, KIB, MIB, leaving_no_trace, os, wait_until};

pub fn cases() -> Vec<Case> {
    let concurrent = |case: Case| case.concurrent().env("BESOM_GROWTH", "50%");
    vec![
        // The shortest target would hold the program back by itself, with its many stops.
        case!(moving_queues_keep_to_the_bound)
            .env("BESOM_GROWTH", "50%")
            .env("BESOM_PAUSE_TARGET", "2ms"),
        concurrent(case!(dead_buffers_keep_to_the_bound)),
        case!(owned_growth_collects_by_itself),
        case!(shrinking_buffers_gives_memory_back),
        case!(program_with_no_objects_never_collects_but_gives_memory_back),
        #[cfg(unix)]
        // Its objects fit only if the reservation can grow.
        case!(failed_owned_allocation_collects_and_tries_again)
            .needs_optional_part()
            .env("BESOM_MIN_HEAP", "1T")
            .before_exec(|| os::set_limit(libc::RLIMIT_AS, 400 * MIB)),
        #[cfg(unix)]
        case!(quiet_program_gives_its_garbage_back_and_is_left_alone),
        case!(trickle_is_enough_to_find_what_died_after_a_quiet_spell),
        case!(deep_stack_earns_budget),
        case!(growth_sets_how_often_collections_come).env("BESOM_PAUSE_TARGET", "off"),
        case!(heap_grows_to_its_minimum_first)
            .env("BESOM_MIN_HEAP", "24M")
            .env("BESOM_PAUSE_TARGET", "off"),
    ]
}

/// The bound in the manual, for one thread: `rounds` is 2, or 3 where destructors free the garbage.
fn bound(live: usize, largest: usize, rounds: usize) -> usize {
    let budget = (live / 2).max(4 * MIB);
    live + rounds * (budget + 2 * largest + 16 * MIB)
}

fn churn(bytes: usize) {
    (0..bytes / KIB).for_each(|_| _ = black_box(Gc::new([0usize; KIB / 8])));
}

/// Objects of 1 KiB, which take so many bytes in all.
fn objects(bytes: usize) -> Vec<Gc<[usize; KIB / 8]>> {
    (0..bytes / KIB).map(|_| Gc::new([1; KIB / 8])).collect()
}

/// One stale word keeps all the rest of a queue, so this counts over several.
fn moving_queues_keep_to_the_bound() {
    const QUEUES: usize = 7;
    let old = Chain::new(2_000_000);
    let peaks_and_bounds = [(); QUEUES].map(|()| {
        besom::collect();
        let bound = bound(stats().live_bytes, 0, 2);
        (peak_beside_moving_queue(192 * MIB) / MIB, bound / MIB)
    });
    let within = peaks_and_bounds
        .iter()
        .filter(|(peak, bound)| peak <= bound);
    assert!(within.count() > QUEUES / 2, "{peaks_and_bounds:?}");
    old.check(2_000_000);
}

/// Adds `bytes` to a queue of which only the tail is held, and returns the most that was unfreed at once.
///
/// The marker finds a node that was the tail, and follows all that have been added since. The nodes are large and
/// are not copied, so that even unoptimised code adds them faster than that.
fn peak_beside_moving_queue(bytes: usize) -> usize {
    const NODE: usize = 4 * KIB;
    let tail = leaving_no_trace(|| Box::new(Cell::new(gc_alloc(NODE))));
    let (mut peak, mut at_last_collection) = (0, stats());
    for _ in 0..bytes / MIB {
        leaving_no_trace(|| {
            for _ in 0..MIB / NODE {
                let node = gc_alloc(NODE);
                // SAFETY: the tail is a live object, with room for a pointer.
                unsafe { tail.replace(node).cast::<*mut u8>().write(node) };
            }
        });
        let now = stats();
        let added = now.allocated_bytes - at_last_collection.allocated_bytes;
        peak = peak.max(at_last_collection.live_bytes + added as usize);
        if now.collections > at_last_collection.collections {
            at_last_collection = now;
        }
    }
    peak
}

fn dead_buffers_keep_to_the_bound() {
    const BUFFER: usize = 2 * MIB;
    (0..300).for_each(|_| _ = black_box(Gc::new(vec![1u64; BUFFER / 8])));
    // Stale words may keep a few.
    let (peak, bound) = (stats().peak_heap_bytes, bound(4 * BUFFER, BUFFER, 3));
    assert!(peak <= bound, "{} MiB of {}", peak / MIB, bound / MIB);
}

fn buffers(bytes: usize) -> Vec<Vec<u8>> {
    black_box((0..bytes / MIB).map(|_| vec![1; MIB]).collect())
}

fn owned_growth_collects_by_itself() {
    leaving_no_trace(|| drop(black_box(objects(64 * MIB))));
    let (mut kept, before) = (Vec::new(), stats().collections);
    // Busy enough not to count as quiet.
    while stats().collections == before || stats().live_bytes > 16 * MIB {
        assert!(kept.len() < 400, "{:?}", stats());
        kept.push(buffers(MIB));
    }
}

fn await_resident_below(bytes: usize, mut meanwhile: impl FnMut()) {
    wait_until("the memory has gone back", || {
        meanwhile();
        thread::sleep(Duration::from_millis(100));
        stats().heap_bytes < bytes
    });
}

fn program_with_no_objects_never_collects_but_gives_memory_back() {
    let kept = buffers(96 * MIB);
    assert_eq!(os::thread_count(), 1);
    drop(kept);
    await_resident_below(8 * MIB, || {});
    assert_eq!(stats().collections, 0);
}

fn shrinking_buffers_gives_memory_back() {
    let mut kept = buffers(96 * MIB);
    for buffer in &mut kept {
        buffer.truncate(16 * KIB);
        buffer.shrink_to_fit();
    }
    await_resident_below(16 * MIB, || {});
}

/// Nothing else would collect here: the minimum heap is out of reach.
fn failed_owned_allocation_collects_and_tries_again() {
    leaving_no_trace(|| drop(black_box(objects(160 * MIB))));
    assert_eq!(buffers(160 * MIB).len(), 160);
    assert!(stats().collections > 0);
}

#[cfg(unix)]
fn quiet_program_gives_its_garbage_back_and_is_left_alone() {
    let kept = objects(40 * MIB);
    leaving_no_trace(|| drop(black_box(objects(64 * MIB))));
    await_resident_below(48 * MIB, || {});
    let [thread] = os::threads_named("besom-collector")[..] else {
        panic!("there is one such thread");
    };
    wait_until("it sleeps for good", || {
        let before = os::times_asleep(thread);
        thread::sleep(Duration::from_millis(1500));
        os::times_asleep(thread) == before
    });
    black_box(kept);
}

/// The garbage has destructors, so it takes two collections.
fn trickle_is_enough_to_find_what_died_after_a_quiet_spell() {
    let own = |_| Gc::new(vec![1u8; 64 * KIB]);
    let mut kept = leaving_no_trace(|| Some(Box::new((0..1000).map(own).collect::<Vec<_>>())));
    besom::collect();
    let before = stats().collections;
    wait_until("the quiet spell is noticed", || {
        stats().collections > before
    });
    leaving_no_trace(|| *black_box(&mut kept) = None);
    await_resident_below(16 * MIB, || churn(8 * KIB));
}

fn collections_during(work: impl FnOnce()) -> u64 {
    let before = stats().collections;
    work();
    stats().collections - before
}

fn deep_stack_earns_budget() {
    besom::set_pause_target(None);
    let deep = thread::Builder::new().stack_size(64 * MIB).spawn(|| {
        let shallow = collections_during(|| churn(100 * MIB));
        leaving_no_trace(|| {
            let frames = std::mem::MaybeUninit::<[u8; 30 * MIB]>::uninit();
            black_box(&frames);
            assert!(collections_during(|| churn(100 * MIB)) < shallow / 3);
            black_box(&frames);
        });
    });
    deep.unwrap().join().unwrap();
}

fn growth_sets_how_often_collections_come() {
    // Roots count as live data does.
    let kept = objects(20 * MIB - os::bytes_of_large_globals());
    for (percent, expected) in [(25, 18..=21), (250, 1..=2)] {
        besom::set_growth(Some(percent));
        besom::collect();
        let count = collections_during(|| churn(100 * MIB));
        assert!(expected.contains(&count), "{count} at {percent}%");
    }
    for text in ["0", "1.5", "-5", "half", "50M"] {
        let error = Setting::Growth.apply(text).unwrap_err();
        assert!(error.to_string().contains("percentage"), "{error}");
    }
    black_box(kept);
}

fn heap_grows_to_its_minimum_first() {
    assert_eq!(collections_during(|| churn(23 * MIB)), 0);
    assert_eq!(collections_during(|| churn(2 * MIB)), 1);
    besom::set_min_heap(Some(MIB));
    // Large globals would earn a budget of more than that.
    besom::set_growth(Some(10));
    assert!(collections_during(|| churn(20 * MIB)) >= 15);
}
