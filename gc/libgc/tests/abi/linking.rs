//! What the library exports, and the script that puts it on the loader's path.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{FOLDER, PACKAGE, Program, besom_library, cc, describe, succeed};

/// The names in `text` that begin with `GC_` and go on in lower case.
fn symbols(text: &str) -> BTreeSet<String> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let is_symbol = |word: &&str| {
        word.strip_prefix("GC_")
            .is_some_and(|rest| rest.starts_with(char::is_lowercase))
    };
    words.filter(is_symbol).map(String::from).collect()
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(PACKAGE).join(path)).unwrap()
}

#[test]
fn every_export_is_tested_and_in_the_manual() {
    let mut nm = Command::new("nm");
    let listing = succeed(
        nm.args(["-D", "--defined-only", "--format=just-symbols"])
            .arg(besom_library()),
    );
    let mut exported: BTreeSet<String> = listing.lines().map(String::from).collect();
    // A build of the whole workspace switches the allocator's own C interface on for every package.
    exported.retain(|name| !["ma_init", "ma_malloc", "ma_free"].contains(&name.as_str()));

    let files = fs::read_dir(Path::new(PACKAGE).join("tests/programs")).unwrap();
    let programs = files
        .map(|file| file.unwrap().path())
        .filter(|path| !path.ends_with("abi.h"));
    let mut tested = symbols(&programs.map(read).collect::<String>());
    tested.remove("GC_stack_base");
    assert_eq!(exported, tested);

    let manual = symbols(&read("../../docs/libgc.md"));
    assert_eq!(exported.difference(&manual).next(), None);
}

#[test]
fn the_tests_declare_what_the_real_headers_do() {
    let headers = ["gc/gc.h", "gc/gc_mark.h", "gc/gc_typed.h", "gc/gc_inline.h"];
    let with_headers = |file| {
        let mut command = cc(file);
        command.args(["-fsyntax-only", "-DGC_THREADS", "-DGC_NO_THREAD_REDIRECTS"]);
        command.args(headers.iter().flat_map(|header| ["-include", header]));
        command
    };
    if with_headers("library.c").output().unwrap().status.success() {
        succeed(&mut with_headers("abi.h"));
    } else {
        eprintln!("skipped: the Boehm collector's headers are not installed");
    }
}

#[test]
fn the_script_runs_a_program_on_besom() {
    let script = |library: &Path| {
        let mut command = Command::new(Path::new(PACKAGE).join("run"));
        command
            .env_remove("LD_LIBRARY_PATH")
            .env("BESOM_LIBGC", library);
        command
    };
    let library = FOLDER.join("a copy.so");
    fs::copy(besom_library(), &library).unwrap();
    let program = Program::build_as("links", "for the script");
    for _ in 0..2 {
        let mut command = script(&library);
        command
            .arg(&program.0)
            .arg("a_link_is_cleared_when_its_object_dies");
        let report = describe(&command.env("BESOM_LOG", "1").output().unwrap());
        assert!(
            report.contains("passed") && report.contains("collection 1"),
            "{report}"
        );
    }
    let report = describe(
        &script(Path::new("/no/such.so"))
            .arg("true")
            .output()
            .unwrap(),
    );
    assert!(
        report.contains("exit status: 2") && report.contains("cargo build"),
        "{report}"
    );
}
