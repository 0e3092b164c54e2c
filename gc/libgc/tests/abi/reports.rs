//! What the library prints, how it ends a process, and the variables that it reads.

use std::sync::LazyLock;

use crate::MODES;
use crate::support::{Library, Program, describe};

static PROGRAM: LazyLock<Program> = LazyLock::new(|| Program::build("reports"));

fn report(library: Library, case: &str, variables: &[(&str, &str)]) -> String {
    let mut command = PROGRAM.on(library);
    describe(
        &command
            .arg(case)
            .envs(variables.iter().copied())
            .output()
            .unwrap(),
    )
}

#[track_caller]
fn expect_on(libraries: &[Library], case: &str, variables: &[(&str, &str)], parts: &[&str]) {
    for &library in libraries {
        let report = report(library, case, variables);
        for part in parts {
            assert!(
                report.contains(part),
                "{case} on {library:?} lacks {part:?}: {report}"
            );
        }
    }
}

#[track_caller]
fn expect(case: &str, variables: &[(&str, &str)], parts: &[&str]) {
    expect_on(Library::installed(), case, variables, parts);
}

#[test]
fn an_overrun_is_reported_with_the_place_of_allocation() {
    expect_on(
        &[Library::Besom],
        "overrun_then_free",
        &[],
        &["culprit.c:42", "passed"],
    );
    expect("overrun_then_collect", &[], &["culprit.c:42", "passed"]);
}

#[test]
fn fatal_errors_end_the_process() {
    expect("abort_on_oom", &[], &["exit status: 1", "memory"]);
    expect("misaligned_link", &[], &["SIGABRT", "link"]);
    expect("invisible", &[], &["SIGABRT"]);
}

#[test]
fn warnings_are_printed_unless_they_are_ignored() {
    expect("default_warning", &[], &["GC Warning: ", "passed"]);
    expect(
        "ignored_warning",
        &[("GC_PRINT_STATS", "1")],
        &["GC Warning: "],
    );
    for &library in Library::installed() {
        assert_eq!(
            report(library, "ignored_warning", &[]),
            "exit status: 0\npassed\n"
        );
    }
}

#[test]
fn a_dump_lists_the_roots() {
    expect("dump", &[], &["roots", "passed"]);
}

#[test]
fn the_boehm_collector_s_variables_work() {
    expect("heap", &[], &["collects 1, large 0, unlimited 1"]);
    expect(
        "heap",
        &[("GC_DONT_GC", "1")],
        &["collects 0, large 0, unlimited 1"],
    );
    expect(
        "heap",
        &[("GC_INITIAL_HEAP_SIZE", "40M")],
        &["collects 1, large 1, unlimited 1"],
    );
    expect("heap", &[("GC_PRINT_STATS", "1")], &["collection "]);
    let limit = [("GC_MAXIMUM_HEAP_SIZE", "65536k")];
    expect("heap", &limit, &["collects 1, large 0, unlimited 0"]);
    expect("lifted_limit", &limit, &["unlimited 1"]);
    expect(
        "heap",
        &[("GC_MAXIMUM_HEAP_SIZE", "lots")],
        &["GC Warning: ", "unlimited 1"],
    );
}

#[test]
fn besom_s_variables_work() {
    let expect =
        |case, variable, parts: &[&str]| expect_on(&[Library::Besom], case, &[variable], parts);
    expect(
        "lifted_limit",
        ("BESOM_HEAP_LIMIT", "64M"),
        &["unlimited 0"],
    );
    expect("heap", ("BESOM_LOG", "1"), &["collection 1"]);
    expect(
        "freed_memory",
        ("BESOM_DEBUG", "1"),
        &["painted 1", "exit status: 0"],
    );
    expect(
        "heap",
        ("BESOM_PAUSE_TARGET", "soon"),
        &["exit status: 2", "BESOM_PAUSE_TARGET"],
    );
}

#[test]
fn the_modes_give_the_collections_that_they_are_for() {
    for (mode, sort) in MODES[1..]
        .iter()
        .zip(["concurrent for", "young"].iter().cycle())
    {
        let log = report(
            Library::Besom,
            "garbage",
            &[mode, &[("BESOM_LOG", "1")][..]].concat(),
        );
        let concurrent = [("BESOM_LOG", "1"), ("BESOM_PAUSE_TARGET", "10us")];
        let lacks_tracking = || report(Library::Besom, "garbage", &concurrent).contains("because");
        assert!(log.contains(sort) || lacks_tracking(), "{mode:?}: {log}");
    }
}

#[test]
fn malloc_is_left_alone() {
    expect("own_malloc", &[], &["passed"]);
}
