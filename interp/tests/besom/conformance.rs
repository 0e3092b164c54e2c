//! Runs each file of the conformance suite, under each kind of collection.

use std::fs;

use crate::support::{BESOM, Sandbox, scheme_files};

const HARNESS: &str = include_str!("../conformance/harness.scm");

fn suite_passes(variables: &[(&str, &str)]) {
    for path in scheme_files("tests/conformance") {
        if path.ends_with("harness.scm") {
            continue;
        }
        let (sandbox, text) = (Sandbox::new(), fs::read_to_string(&path).unwrap());
        let mut command = sandbox.command(BESOM);
        let outcome = sandbox.finish(
            command.envs(variables.iter().copied()),
            HARNESS.to_owned() + &text,
        );
        let passed = outcome.code == Some(0) && outcome.stdout.ends_with(" checks, 0 failed\n");
        assert!(
            passed,
            "{}:\n{}{}",
            path.display(),
            outcome.stdout,
            outcome.stderr
        );
    }
}

#[test]
fn plain() {
    suite_passes(&[]);
}

#[test]
fn under_stress() {
    suite_passes(&[("BESOM_STRESS", "61"), ("BESOM_PAUSE_TARGET", "off")]);
}

#[test]
fn with_concurrent_marking() {
    suite_passes(&[("BESOM_STRESS", "97"), ("BESOM_PAUSE_TARGET", "1us")]);
}
