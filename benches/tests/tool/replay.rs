//! `besom-bench replay`, on the sample traces and on one that is recorded afresh.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

const TRACES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/traces");

fn replay(folder: impl AsRef<Path>, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_besom-bench"));
    command
        .args(["replay", "--runs", "1"])
        .args(arguments.split(' '));
    command.current_dir(folder).output().unwrap()
}

fn printed(output: Output) -> String {
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

fn rows(output: Output) -> Vec<Value> {
    let rows = printed(output)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect::<Vec<Value>>();
    for row in &rows {
        let [utilization, time] =
            ["utilization", "ns_per_op"].map(|key| row[key].as_f64().unwrap());
        assert!(
            utilization > 0.0 && utilization <= 1.0 && time > 0.0,
            "{row}"
        );
    }
    rows
}

#[test]
fn each_sample_is_replayed_beside_the_peers() {
    let samples = [
        "cc1-start.mtrace",
        "git-start.mtrace",
        "python-start.mtrace",
        "sort.mtrace",
    ];
    let rows = rows(replay(TRACES, &format!("--json {}", samples.join(" "))));
    let found: Vec<_> = rows
        .iter()
        .map(|row| ["trace", "allocator"].map(|key| row[key].as_str().unwrap()))
        .collect();
    let expected =
        samples.map(|trace| ["besom", "glibc", "mimalloc"].map(|allocator| [trace, allocator]));
    assert_eq!(found, expected.as_flattened());
}

#[test]
fn every_policy_replays_a_rep_file() {
    let rows = rows(replay(TRACES, "--json --policy all holes.rep"));
    assert!(rows.len() > 24);
    assert!(
        rows.iter()
            .all(|row| row["ops"] == 14 && row["peak_bytes"] == 8192)
    );
}

#[test]
fn utilisation_shows_the_padding_of_small_objects() {
    let folder = tempfile::tempdir().unwrap();
    let trace: String = (0..70_000).map(|id| format!("a {id} 16\n")).collect();
    fs::write(folder.path().join("pairs.rep"), trace).unwrap();
    let rows = rows(replay(&folder, "--json --policy besom,tree pairs.rep"));
    // The 16 bytes take 16, 48 and 32.
    for (row, expected) in rows.iter().zip([0.97..1.0, 0.32..0.34, 0.46..0.5]) {
        assert!(
            expected.contains(&row["utilization"].as_f64().unwrap()),
            "{row}"
        );
    }
}

#[test]
fn a_recorded_program_gives_a_table_and_a_chart() {
    let folder = tempfile::tempdir().unwrap();
    let mut record = Command::new(format!("{TRACES}/record.sh"));
    record.args(["a<b.mtrace", "bash", "-c", "echo {1..200} | cat"]);
    printed(record.current_dir(&folder).output().unwrap());
    let table = printed(replay(&folder, "--chart chart.svg a<b.mtrace"));
    let chart = fs::read_to_string(folder.path().join("chart.svg")).unwrap();
    for word in ["besom", "glibc", "mimalloc", "utilisation"] {
        assert!(table.contains(word) && chart.contains(word), "{word}");
    }
    assert!(chart.contains("a&lt;b.mtrace"));
}

#[test]
fn bad_input_is_named_before_anything_runs() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("good", "a 0 8"),
        ("twice", "3\r\n\r\na 0 8\r\nf 0\r\nf 0"),
        ("empty", ""),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for (arguments, message) in [
        ("good twice", "twice:5: double free"),
        ("good empty", "empty: the trace has no allocations"),
        ("good absent", "cannot read absent"),
        ("--policy worst good", "no policy is named `worst`"),
    ] {
        let output = replay(&folder, arguments);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0));
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(message),
            "{output:?}"
        );
    }
}
