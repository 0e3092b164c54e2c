//! The interpreter, under stress and on bad programs. `.ci/run` runs these in release mode too, where
//! the optimiser leaves other stale words.

use std::io::Write;
use std::process::{Command, Output};

use tempfile::NamedTempFile;

const PROGRAM: &str = env!("CARGO_BIN_EXE_tree_walker");

pub const TOUR: &str = "counters: 1 2 1\n\
                        fib(12): 144\n\
                        squares: 3 1 4 <list of 2>\n\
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
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(source.as_bytes()).unwrap();
    command.arg(file.path()).output().unwrap()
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

/// Statements for a loop in which `new` is this round's node and `old` the last round's. Each handles
/// `old`, but leaves nothing in `new` that leads to it.
const TEMPTATIONS: [&str; 16] = [
    "new.a = old == new;",
    "new.a = old != nil and SHORT;",
    "new.b = old; new.b = SHORT;",
    "new.a = [i, [i]];",
    "new.b = [old == nil, SHORT, [old] == nil];",
    "new.a = [old]; new.a[0] = SHORT;",
    "new.b = [old, old]; pop(new.b); pop(new.b);",
    "new.c = []; push(new.c, old); pop(new.c); push(new.c, SHORT);",
    "new.c = ignore(old);",
    "new.a = forget(old, SHORT);",
    "let held = old; new.b = fn() { return held; }; held = SHORT;",
    "new.c = \"at \" + old + i;",
    "new.a = Holder(old).release;  new.a();",
    "if old == new { new.a = old; } else { let seen = SHORT; new.a = fn() { return seen; }; }",
    "let j = 0; while j < 2 { new.b = [old, SHORT][j]; j = j + 1; }",
    "old.next = new; new.c = old; new.c = old.next = SHORT;",
];
const SHORT_VALUES: [&str; 6] = ["nil", "true", "false", "0", "i < 0", "print"];
/// Where the loop may stand.
const PLACES: [&str; 4] = [
    "LOOP",
    "if old != nil { LOOP }",
    "let main = fn() { LOOP }; main();",
    "class Task { run() { LOOP return 1; } } let results = [0, 1 + Task().run()];",
];
const ROUNDS: usize = 1000;

/// A loop with `body` in `place`, that prints how much is alive in its last round.
fn script(place: &str, body: &str) -> String {
    let rounds = format!(
        "while i < {ROUNDS} {{
           let new = Node();
           new.a = new.b = new.c = i;
           {body}
           old = new;
           i = i + 1;
           if i == {ROUNDS} {{ print(collect()); }}
         }}"
    );
    format!(
        "class Node {{}}
         class Holder {{ init(held) {{ self.held = held; }} release() {{ self.held = nil; }} }}
         let ignore = fn(value) {{}};
         let forget = fn(value, other) {{ value = other; return fn() {{ return value; }}; }};
         let old = Node();
         let i = 0;
         {}",
        place.replace("LOOP", &rounds)
    )
}

fn bytes_kept(place: &str, body: &str) -> usize {
    let output = run(&mut Command::new(PROGRAM), &script(place, body));
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{body}");
    String::from_utf8_lossy(&output.stdout)
        .trim()
        .parse()
        .unwrap()
}

#[test]
fn no_generated_loop_grows() {
    let chain = bytes_kept("LOOP", "new.a = old;");
    assert!(chain > ROUNDS * 200);
    let mut random = fastrand::Rng::with_seed(1);
    for first in TEMPTATIONS.repeat(2) {
        let mut body = first.to_string();
        for _ in 0..random.usize(..3) {
            body += random.choice(TEMPTATIONS).unwrap();
        }
        while body.contains("SHORT") {
            body = body.replacen("SHORT", random.choice(SHORT_VALUES).unwrap(), 1);
        }
        let place = random.choice(PLACES).unwrap();
        let kept = bytes_kept(place, &body);
        assert!(
            kept < chain / 2,
            "{kept} bytes are kept by {body} in {place}"
        );
    }
}

/// Queues whose old nodes stay linked: the first node, and a statement that adds one after `old`.
const QUEUES: [(&str, &str); 5] = [
    ("Node()", "let new = Node(); old.next = new; old = new;"),
    ("Node()", "old = old.next = Node();"),
    ("Node()", "old = after(old);"),
    ("[]", "let new = []; push(old, new); old = new;"),
    ("link()", "let new = link(); old(new); old = new;"),
];

/// What is alive in the last round of a loop in `place` that adds to a queue. `first` may hold on to its head.
fn bytes_of_queue(place: &str, first: &str, add: &str) -> usize {
    const ROUNDS: usize = 8000;
    let rounds = format!("while i < {ROUNDS} {{ {add} i = i + 1; }} print(collect());");
    let script = format!(
        "class Node {{}}
         let after = fn(node) {{ return node.next = Node(); }};
         let link = fn() {{ let next = nil; return fn(it) {{ next = it; }}; }};
         let head = nil;
         let old = {first};
         let i = 0;
         {}",
        place.replace("LOOP", &rounds)
    );
    // So that a short run has many collections.
    let output = run(Command::new(PROGRAM).env("BESOM_MIN_HEAP", "256K"), &script);
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{add}");
    let printed = String::from_utf8_lossy(&output.stdout);
    printed.trim().parse().unwrap()
}

#[test]
fn queues_do_not_grow_although_their_old_nodes_stay_linked() {
    let mut grown = Vec::new();
    for (first, add) in QUEUES {
        let whole = bytes_of_queue("LOOP", &format!("head = {first}"), add);
        assert!(whole > 700_000, "{whole} bytes for {add}");
        let places = PLACES.into_iter().map(|place| (place, add));
        grown.extend(places.filter(|(place, _)| bytes_of_queue(place, first, add) > whole * 3 / 4));
    }
    // Any number on the stack may happen to look like the address of a node.
    assert!(grown.len() <= 1, "{grown:?}");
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
        ("[1][1];", "line 1: a list of 1 has no element 1"),
        ("pop([]);", "line 1: `pop` takes a list that is not empty"),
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
