//! Runs each Rust example and checks what it prints. The Scheme examples need the `besom` binary,
//! so their tests are in `interp/tests`.

mod memory_errors;
mod tree_walker;

use std::fs;
use std::process::Command;

fn output_of(program: &str) -> String {
    let output = Command::new(program).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{}: {errors}", output.status);
    String::from_utf8(output.stdout).unwrap()
}

/// Declares a test for each example, named after it, and one that no example is left out.
macro_rules! examples {
    ($($name:ident: $check:expr,)*) => {
        $(
            #[test]
            fn $name() {
                let check: fn(&str) = $check;
                check(&output_of(env!(concat!("CARGO_BIN_EXE_", stringify!($name)))));
            }
        )*

        #[test]
        fn every_example_has_a_test() {
            for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/bin")).unwrap() {
                let path = entry.unwrap().path();
                let name = path.file_stem().unwrap().to_str().unwrap();
                assert!([$(stringify!($name)),*].contains(&name), "{name} has no test");
            }
        }
    };
}

examples! {
    graph: |output| {
        let dropped = output
            .strip_prefix("still on the map: Ash 0, Birch 1, Hazel 1, Cedar 2, Fir 2, Elm 3\ndropped ")
            .and_then(|rest| rest.strip_suffix(" of 60000 abandoned towns\n"))
            .and_then(|count| count.parse::<usize>().ok());
        assert!(matches!(dropped, Some(59_000..=60_000)), "{output}");
    },
    memory_errors: |output| assert!(output.contains("\n  double-free\n"), "{output}"),
    tree_walker: |output| assert_eq!(output, tree_walker::TOUR),
    interior_pointer: |output| {
        let expected = "the cursor is 512 bytes into an object of 1024\n\
                        it still holds 0 ... 4096 ... 16129\n\
                        a local variable is a collected object: false\n";
        assert_eq!(output, expected);
    },
}
