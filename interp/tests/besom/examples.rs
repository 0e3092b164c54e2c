//! Runs every Scheme program in `examples`.

use crate::support::{besom, scheme_files};

/// An argument, and the output that goes with it.
type Case = (&'static str, &'static str);

/// For each example a case that needs collections, and one that is small enough for stress.
const EXAMPLES: [(&str, Case, Case); 4] = [
    (
        "binary-trees.scm",
        (
            "12",
            "stretch tree of depth 13: 16383 nodes\n\
             4096 trees of depth 4: 126976 nodes\n\
             1024 trees of depth 6: 130048 nodes\n\
             256 trees of depth 8: 130816 nodes\n\
             64 trees of depth 10: 131008 nodes\n\
             16 trees of depth 12: 131056 nodes\n\
             long-lived tree of depth 12: 8191 nodes",
        ),
        (
            "4",
            "stretch tree of depth 5: 63 nodes\n\
             16 trees of depth 4: 496 nodes\n\
             long-lived tree of depth 4: 31 nodes",
        ),
    ),
    (
        "closures.scm",
        (
            "200000",
            "200000 wallets came and went, and left savings of 40000200000\n\
             a chain of 200000 closures adds up to 20000100000",
        ),
        (
            "20",
            "20 wallets came and went, and left savings of 420\n\
             a chain of 20 closures adds up to 210",
        ),
    ),
    (
        "cycles.scm",
        (
            "10000",
            "dropped 10000 rings of 25 nodes, which summed to 3250000\n\
             the ring that was kept sums to 325 forwards and 325 backwards",
        ),
        (
            "5",
            "dropped 5 rings of 25 nodes, which summed to 1625\n\
             the ring that was kept sums to 325 forwards and 325 backwards",
        ),
    ),
    (
        "sieve.scm",
        (
            "500",
            "the first primes: (2 3 5 7 11 13 17 19 23 29)\nprime number 500 is 3571",
        ),
        (
            "6",
            "the first primes: (2 3 5 7 11 13)\nprime number 6 is 13",
        ),
    ),
];

fn check_each(flags: &[&str], choose: fn(Case, Case) -> Case) {
    for path in scheme_files("../examples") {
        let known = EXAMPLES.iter().find(|(name, ..)| path.ends_with(name));
        let (_, large, small) = known.unwrap_or_else(|| panic!("no output is given for {path:?}"));
        let (argument, expected) = choose(*large, *small);
        let outcome = besom(&[flags, &[path.to_str().unwrap(), argument]].concat());
        assert_eq!(outcome.output(), expected, "{path:?}");
    }
}

#[test]
fn print_what_they_should() {
    check_each(&[], |large, _| large);
}

#[test]
fn print_the_same_under_stress() {
    check_each(&["--stress", "1"], |_, small| small);
}
