//! The interpreter, under stress and on bad programs. `.ci/run` runs these in release mode too, where
//! the optimiser cuts its `Value`s into pieces.

use std::io::Write;
use std::process::{Command, Output, Stdio};

const PROGRAM: &str = env!("CARGO_BIN_EXE_tree_walker");

pub const TOUR: &str = "counters: 1 2 1\n\
                        fib(12): 144\n\
                        a square of area 9\n\
                        a ring: link 49 link 0 link 1\n";

#[test]
fn tour_under_stress() {
    for pause_target in ["off", "1us"] {
        let output = Command::new(PROGRAM)
            .env("BESOM_STRESS", "37")
            .env("BESOM_PAUSE_TARGET", pause_target)
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert_eq!(String::from_utf8_lossy(&output.stdout), TOUR);
        assert!(output.status.success());
    }
}

fn run(command: &mut Command, source: &str) -> Output {
    let mut child = command
        .arg("/dev/stdin")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let input = child.stdin.take();
    input.unwrap().write_all(source.as_bytes()).unwrap();
    child.wait_with_output().unwrap()
}

/// If they were kept, these rings would take over three times the limit.
#[test]
fn rings_are_freed() {
    let tour = include_str!("../../src/bin/tree_walker/tour.txt");
    let longer = tour.replace("round < 200 ", "round < 4000 ");
    assert_ne!(tour, longer);
    let output = run(
        Command::new(PROGRAM).env("BESOM_HEAP_LIMIT", "10M"),
        &longer,
    );
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert_eq!(String::from_utf8_lossy(&output.stdout), TOUR);
}

#[test]
fn faults_are_reported_with_their_lines() {
    let (parentheses, sum) = ("(".repeat(10_000), "1+".repeat(10_000) + "1;");
    for (source, message) in [
        ("\n\"open", "line 2: this string never ends"),
        ("let 1", "line 1: expected a name, not `1`"),
        ("if true {", "line 1: expected an expression"),
        ("# none\nx;", "line 2: there is no variable `x`"),
        ("class A {} A().b;", "line 1: this A has no `b`"),
        ("fn() {}(1);", "line 1: <function> takes 0 arguments, not 1"),
        ("1 + nil;", "line 1: `+` cannot take 1 and nil"),
        (
            "let f = fn() { f(); }; f();",
            "line 1: the recursion is too deep",
        ),
        (&parentheses, "line 1: this is nested too deeply"),
        (&sum, "line 1: the recursion is too deep"),
    ] {
        let output = run(&mut Command::new(PROGRAM), source);
        assert_eq!(String::from_utf8_lossy(&output.stderr).trim_end(), message);
        assert_eq!(output.status.code(), Some(1));
    }
}
