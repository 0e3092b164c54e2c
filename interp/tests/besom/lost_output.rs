//! Output either arrives or is reported as lost.

use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{BESOM, PATIENCE, Sandbox, wait};

/// Starts a program, and waits until it has made the file `ready`.
fn start(sandbox: &Sandbox, setup: &str, program: &str, stdout: impl Into<Stdio>) -> Child {
    let mut command = sandbox.command("sh");
    command.args(["-c", &format!("{setup} exec $0 -e \"$1\""), BESOM, program]);
    let child = command
        .stdin(Stdio::piped())
        .stdout(stdout)
        .spawn()
        .unwrap();
    let began = Instant::now();
    while !sandbox.path("ready").exists() && began.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_millis(2));
    }
    child
}

#[test]
fn a_signal_flushes_everything_and_still_ends_the_process() {
    let cases = [
        (Signal::TERM, "", "(do () (#f))"),
        (Signal::TERM, "", "(expt 7 20000000) (do () (#f))"),
        (Signal::TERM, "mkfifo pipe;", "(open-input-file \"pipe\")"),
        (
            Signal::TERM,
            "ulimit -s 1024;",
            "(do () (#f) (write-string \"\"))",
        ),
        (Signal::HUP, "", "(read)"),
        (Signal::INT, "", "(do () (#f))"),
    ];
    for (signal, setup, activity) in cases {
        let sandbox = Sandbox::new();
        // Whoever runs the tests may have passed a signal on as ignored.
        if sandbox
            .shell(&format!("kill -{} $$", signal.as_raw()))
            .code
            .is_some()
        {
            continue;
        }
        let program = format!(
            r#"(define port (open-output-file "file")) (display 1) (display 2 port) (open-output-file "ready") {activity}"#
        );
        let mut child = start(
            &sandbox,
            setup,
            &program,
            File::create(sandbox.path("out")).unwrap(),
        );
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(
            wait(&mut child).signal(),
            Some(signal.as_raw()),
            "{activity}"
        );
        assert_eq!(
            sandbox.read("out") + &sandbox.read("file"),
            "12",
            "{activity}"
        );
    }
}

#[test]
fn a_signal_that_is_ignored_stays_so() {
    let sandbox = Sandbox::new();
    let mut child = start(
        &sandbox,
        "trap '' HUP;",
        "(open-output-file \"ready\") (read) (exit 7)",
        Stdio::null(),
    );
    kill_process(Pid::from_child(&child), Signal::HUP).unwrap();
    drop(child.stdin.take());
    assert_eq!(wait(&mut child).code(), Some(7));
}

#[test]
fn a_reader_that_has_stalled_does_not_hold_a_signal_off() {
    let sandbox = Sandbox::new();
    let program = r#"(define text (make-string 200000)) (open-output-file "ready") (display text)"#;
    let mut child = start(&sandbox, "", program, Stdio::piped());
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    assert!(wait(&mut child).signal().is_some());
}

#[test]
fn a_collected_port_that_cannot_be_flushed_is_an_error() {
    let program = r#"(do ((n 0 (+ n 1))) ((= n 50)) (display n (open-output-file "/dev/full"))) (gc) (gc) (exit 0)"#;
    let outcome = Sandbox::new().besom(&[], program);
    outcome.assert_fails(1, &["cannot write: No space", "/dev/full was never closed"]);
    let handled = r#"(guard (e ((file-error? e) 'caught))
                       (call-with-output-file "/dev/full" (lambda (port) (display 1 port))))"#;
    assert_eq!(
        Sandbox::new().besom(&["-e", handled], "").output(),
        "caught"
    );
}

#[test]
fn a_closed_or_full_standard_output_is_an_error() {
    for arguments in ["-e '(display 1)'", "-e 1", "--help", "--version"] {
        for (redirection, cause) in [
            (">&-", "Bad file"),
            ("<&- >&-", "Bad file"),
            (">/dev/full", "No space"),
        ] {
            let outcome = Sandbox::new().shell(&format!("$0 {arguments} {redirection}"));
            outcome.assert_fails(1, &["cannot write", cause]);
        }
    }
    assert_eq!(
        Sandbox::new()
            .shell("$0 -e '(define quiet 1)' >&-")
            .output(),
        ""
    );
}
