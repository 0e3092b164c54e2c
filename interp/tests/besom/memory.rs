//! Garbage goes, with no help from the program, and running out of memory is an ordinary error.

use crate::support::{Outcome, Sandbox, besom};

fn within(limit: &str, program: &str) -> Outcome {
    besom(&["--heap-limit", limit, "-e", program])
}

#[test]
fn garbage_far_beyond_the_limit() {
    // A debug build takes too long over the full amount.
    let bytes: u64 = if cfg!(debug_assertions) {
        200_000_000
    } else {
        10_000_000_000
    };
    let program = format!(
        "(do () ((> (cdr (assq 'allocated-bytes (gc-stats))) {bytes}) 'done)
           (do ((i 0 (+ i 1))) ((= i 1000)) (cons (make-vector 120 i) (make-bytevector 2000))))"
    );
    assert_eq!(within("32M", &program).output(), "done");
}

#[test]
fn live_data_beyond_the_limit_is_an_error() {
    let hoarders = [
        "(let loop ((all '())) (loop (cons 1 all)))",
        "(let loop ((n 0)) (+ 1 (loop n)))",
        "(let loop ((all '()) (n (expt 7 10000))) (loop (cons (+ n 1) all) n))",
        "(let loop ((all '())) (loop (cons (eval '(lambda (x) (guard (e) x))) all)))",
        "(let ((port (open-output-string))) (do () (#f) (write-string (make-string 999) port)))",
        "(make-vector 100000000)",
    ];
    for program in hoarders {
        within("8M", program).assert_fails(1, &["out of memory", "heap limit of 8.0 MiB"]);
    }
}

#[test]
fn a_program_recovers_from_running_out() {
    let program = "
        (define all (make-vector 20000))
        (define (hoard n) (vector-set! all n (make-list 100 n)) (hoard (+ n 1)))
        (define (try) (guard (e (#t (vector-fill! all 0) (error-object-message e))) (hoard 0)))
        (list (equal? (try) (try)) (try) (length (make-list 100000 0)))";
    let message = "out of memory: the program's data does not fit in the heap limit of 8.0 MiB";
    assert_eq!(
        within("8M", program).output(),
        format!("(#t {message:?} 100000)")
    );
}

#[test]
fn the_consumed_part_of_a_stream_goes() {
    let program = "
        (define (from n) (cons (make-vector 30 n) (delay (from (+ n 1)))))
        (define (skip stream n) (if (= n 0) (car stream) (skip (force (cdr stream)) (- n 1))))
        (define (leave-behind stream) (car (list 0 0 0 0 0 0 0 0 0 0 0 0 stream)) stream)
        (define (lazily n) (if (= n 0) (delay 0) (delay-force (begin (make-vector 30) (lazily (- n 1))))))
        (list (vector-ref (skip (leave-behind (from 0)) 100000) 0) (force (lazily 100000)))";
    assert_eq!(within("8M", program).output(), "(100000 0)");
}

/// The slots of a call that is not yet made still hold what was there before.
#[test]
fn dead_slots_between_frames_keep_nothing() {
    let program = "
        (define boxes '())
        (define (litter) (let ((junk (list 0))) (set! boxes (cons (make-weak-box junk) boxes)) junk))
        (define (alive) (gc) (apply + (map (lambda (box) (if (weak-box-value box) 1 0)) boxes)))
        (define (same x) x)
        (define (nest n) (litter) (- (same (if (= n 0) (alive) (nest (- n 1)))) 0))
        (< (nest 100) 10)";
    assert_eq!(within("8M", program).output(), "#t");
}

/// There is room for a few, in case a stale word holds one, but not for one in each dead slot.
#[test]
fn dead_slots_do_not_make_memory_run_out() {
    let program = "
        (define (litter n) (if (> n 0) (- (litter (- n 1)) (bytevector-length (car (list (big))))) 0))
        (define (big) (list 0 0 0 0 0 0 0 (make-bytevector 3000000)) (make-bytevector 1))
        (litter 40)";
    assert_eq!(within("16M", program).output(), "-40");
}

#[test]
fn symbols_and_code_go() {
    let program = "
        (define (fresh n) (string->symbol (string-append (make-string 500 #\\a) (number->string n))))
        (do ((n 0 (+ n 1))) ((= n 10000) n)
          ((eval `(lambda (,(fresh n)) (if #f (,(fresh (+ n 0.5))) ',(list (make-vector 100) (fresh (- n)))))) 0))";
    assert_eq!(within("8M", program).output(), "10000");
}

#[test]
fn entries_of_dead_symbols_do_not_feed_on_themselves() {
    let program = "(do ((n 0 (+ n 1))) ((= n 400000) (cdr (assq 'peak-heap-bytes (gc-stats))))
                     (string->symbol (number->string n)))";
    let outcome = besom(&["--min-heap", "1M", "-e", program]);
    let peak: usize = outcome.output().parse().unwrap();
    assert!(peak < 8 << 20, "{peak}");
}

#[test]
#[cfg(unix)]
fn unreachable_ports_are_flushed_and_closed() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "main.scm",
        r#"(do ((n 0 (+ n 1))) ((= n 300)) (write n (open-output-file (number->string n))))
           (gc)
           (do ((n 0 (+ n 1))
                (whole 0 (if (eqv? n (read (open-input-file (number->string n)))) (+ whole 1) whole)))
               ((= n 300) (display (> whole 290))))"#,
    );
    assert_eq!(sandbox.shell("ulimit -n 40; $0 main.scm").output(), "#t");
}

#[test]
fn why_alive_follows_the_programs_own_names() {
    let program = "(define-record-type job (make-job done) job? (done job-done))
                   (define queue (let ((log #f)) (set! log (vector 0 (list 1))) (list 'a 'b (make-job (lambda () log)))))
                   (display (why-alive (vector-ref ((job-done (caddr queue))) 1)))";
    let expected = "the variable queue
  -> the cdr, 2 times
  -> the car
  -> the field done of a record of type job
  -> the variable log, captured by a procedure
  -> item 1 of a vector";
    assert_eq!(within("8M", program).output(), expected);
    assert_eq!(within("8M", "(why-alive 5)").output(), "#f");
    assert!(
        within("8M", "(why-alive (list 1))")
            .output()
            .contains("an object of 16 bytes")
    );
}

#[test]
fn a_heap_map_is_drawn_however_the_program_ends() {
    let (name, escaped) = match cfg!(windows) {
        true => ("a&b.scm", "a&amp;b.scm"),
        false => ("<a>.scm", "&lt;a&gt;.scm"),
    };
    for (program, code, moment) in [("1", 0, "at its end"), ("(car 1)", 1, "when it failed")] {
        let sandbox = Sandbox::new();
        let outcome = sandbox
            .write(name, program)
            .besom(&["--heap-map", "map.svg", name], "");
        outcome.assert_fails(code, &[]);
        let image = sandbox.read("map.svg");
        assert!(image.starts_with("<svg") && image.contains(&format!("{escaped}, {moment}")));
    }
}

#[test]
fn a_bad_path_for_the_heap_map_stops_everything() {
    let sandbox = Sandbox::new();
    sandbox.write("a.scm", "(display 1)");
    sandbox
        .besom(&["--heap-map", "a.scm"], "")
        .assert_fails(2, &["must end in .svg"]);
    assert_eq!(sandbox.read("a.scm"), "(display 1)");
    let outcome = sandbox.besom(&["--heap-map", "gone/map.svg", "a.scm"], "");
    outcome.assert_fails(2, &["cannot write gone/map.svg"]);
    assert_eq!(outcome.stdout, "");
}
