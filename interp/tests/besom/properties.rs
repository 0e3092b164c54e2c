//! Seeded random input. A case is a batch, because each one costs a process.

use num_bigint::BigInt;
use num_integer::Integer;
use num_rational::BigRational;
use num_traits::Zero;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::support::{Sandbox, run};

fn config(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    }
}

fn words(text: &'static str) -> impl Strategy<Value = &'static str> + Clone {
    select(text.split_whitespace().collect::<Vec<_>>())
}

fn string_literal(text: &str) -> String {
    format!(
        "\"{}\"",
        text.chars()
            .map(|c| format!("\\x{:x};", u32::from(c)))
            .collect::<String>()
    )
}

fn scrambled_text() -> impl Strategy<Value = String> {
    let syntax = words(
        r#"( ( ) ) [ ] #( #u8( ' ` , ,@ . " | \ # #\ #; #| |# #0= #0# #1= #1# ; #! #e #x #t
                          1 0 - + / e i @ .5 +inf.0 x41; a λ “"#,
    );
    let piece = prop_oneof![
        8 => syntax.prop_map(str::to_owned),
        3 => Just(" ".to_owned()),
        1 => any::<char>().prop_map(String::from),
    ];
    vec(piece, 0..12).prop_map(|pieces| pieces.concat())
}

fn scrambled_code() -> impl Strategy<Value = String> {
    let keyword = words("define define-syntax syntax-rules lambda case-lambda let let* letrec letrec* let-syntax
                         do if when and or cond case quote quasiquote unquote unquote-splicing begin set! guard
                         define-values let-values define-record-type parameterize cond-expand import list");
    let atom =
        words(r#"a a b () () 1 "s" #t #(a) else => ... _ (a)  ((a"s"))"#).prop_map(str::to_owned);
    atom.prop_recursive(4, 24, 4, move |inner| {
        let head = prop_oneof![2 => keyword.clone(), 1 => Just("")];
        (
            head,
            vec(inner, 0..5),
            select(&["", "", "", "", " a . b"][..]),
        )
            .prop_map(|(head, parts, tail)| format!("({head} {}{tail})", parts.join(" ")))
    })
}

/// Integer expressions that stress the allocation of registers. `a`, `b` and `c` are in scope.
fn arithmetic_code() -> impl Strategy<Value = String> {
    const SHAPES: &[&str] = &[
        "(+ X Y Z)",
        "(- 1 (* 2 X))",
        "(if (< X Y) Z a)",
        "(if (or (> X b) (not (and (odd? Y) (<= c 2)))) b Z)",
        "(or (and (even? X) Y) Z)",
        "(case (modulo X 3) ((0) Y) ((1) => -) (else Z))",
        "(let ((a X) (b Y)) Z)",
        "(let* ((c X) (b Y)) (set! c (+ c 1)) Z)",
        "(let loop ((a X) (b a) (c b) (n 2)) (if (= n 0) (mix a b c) (loop Y Z a (- n 1))))",
        "(do ((a a b) (b X c) (c Y a) (n 0 (+ n 1))) ((= n 2) Z))",
        "(let again ((n 2) (a X) (b Y)) (cond ((= n 0) Z) ((= n 1) (again 0 b a)) (else (- (again 1 b c)))))",
        "(mix X Y Z)",
        "(let ((f (lambda (b a) X))) (f Y Z))",
        "(let () (define (f c) (g X c)) (define (g a b) Y) (f Z))",
        "(call/cc (lambda (k) (+ X (k Y))))",
        "(cadr (list X Y Z))",
        "(apply mix `(,X ,@(list Y) ,Z))",
    ];
    words("a b c 1 2 -3 2305843009213693951")
        .prop_map(str::to_owned)
        .prop_recursive(4, 40, 3, |inner| {
            (select(SHAPES), [inner.clone(), inner.clone(), inner]).prop_map(
                |(shape, [x, y, z])| shape.replace('X', &x).replace('Y', &y).replace('Z', &z),
            )
        })
}

/// Made of integers that lie close to where one representation ends and the next begins.
fn fraction() -> impl Strategy<Value = BigRational> {
    let integer = || {
        (
            select(&[0, 1, 31, 61, 62, 63, 64, 126, 127, 128, 200][..]),
            -2..=2,
            select(&[-1, 1][..]),
        )
            .prop_map(|(bits, offset, sign)| ((BigInt::from(1) << bits) + offset) * sign)
    };
    (integer(), proptest::option::of(integer())).prop_map(
        |(top, bottom): (BigInt, Option<BigInt>)| {
            BigRational::new(top, bottom.filter(|n| !n.is_zero()).unwrap_or(1.into()))
        },
    )
}

/// Every procedure that the manual lists, but for those that end the process or take long.
fn procedure_names() -> Vec<&'static str> {
    let manual = include_str!("../../../docs/language.md");
    let section = manual
        .split("\n## ")
        .find(|section| section.starts_with("Procedures"))
        .unwrap();
    let cells = section.lines().filter_map(|row| row.split(" | ").nth(1));
    let names = cells
        .flat_map(|cell| cell.split('`').skip(1).step_by(2))
        .flat_map(str::split_whitespace);
    names
        .filter(|name| !["exit", "emergency-exit", "gc"].contains(name))
        .collect()
}

#[test]
fn every_listed_procedure_exists() {
    let names = procedure_names();
    assert!(names.len() > 250);
    let program = format!(
        "(write (memq #f (map procedure? (list {}))))",
        names.join(" ")
    );
    assert_eq!(run(program).output(), "#f");
}

proptest! {
    #![proptest_config(config(8))]

    #[test]
    fn text_is_refused_or_reads_back_as_written(texts in vec(scrambled_text(), 500)) {
        let literals: Vec<_> = texts.iter().map(|text| string_literal(text)).collect();
        let program = format!(
            "(define (parse text) (read (open-input-string text)))
             (define (check text)
               (let ((datum (guard (e ((read-error? e) #f)) (parse text))) (port (open-output-string)))
                 (write datum port)
                 (unless (or (eof-object? datum) (equal? datum (parse (get-output-string port))))
                   (write text))))
             (for-each check '({}))",
            literals.join(" ")
        );
        let outcome = run(program);
        prop_assert_eq!(outcome.output(), "");
    }

    #[test]
    fn any_source_ends_in_success_or_a_report(texts in vec(scrambled_text(), 10), bytes in vec(any::<u8>(), 0..20)) {
        for source in texts.into_iter().map(String::into_bytes).chain([bytes]) {
            let outcome = run(source);
            prop_assert!(outcome.code == Some(0) || outcome.stderr.starts_with("error: "), "{outcome:?}");
        }
    }

    #[test]
    fn any_form_is_compiled_or_refused(forms in vec(scrambled_code(), 300)) {
        // The unbound name stops the code after it is compiled, and before it could loop.
        let program = format!(
            "(define (try form) (guard (e ((error-object? e) #f)) (eval `(let () unbound ,form) (environment))))
             (for-each try '({})) (display 'done)",
            forms.join("\n")
        );
        let outcome = run(program);
        prop_assert_eq!(outcome.output(), "done");
    }

    #[test]
    fn compiled_code_agrees_with_a_plain_evaluator(forms in vec(arithmetic_code(), 40)) {
        let program = format!("{}\n(for-each compare '({}))", include_str!("evaluator.scm"), forms.join("\n"));
        // Each collection is followed by clearing the slots that the compiler calls dead.
        let outcome = Sandbox::new().besom(&["--stress", "150"], program);
        prop_assert_eq!(outcome.output(), "");
    }

    #[test]
    fn exact_arithmetic_agrees_with_a_library(pairs in vec([fraction(), fraction()], 100)) {
        let program = "(define (show a b)
                         (let ((m (numerator a)) (n (numerator b)))
                           (write (list (+ a b) (- a b) (* a b) (/ a b) (< a b) (quotient m n) (modulo m n) (gcd m n)))))";
        let (mut calls, mut expected) = (String::new(), String::new());
        for [a, b] in pairs.iter().filter(|[_, b]| !b.is_zero()) {
            let (m, n, less) = (a.numer(), b.numer(), if a < b { "#t" } else { "#f" });
            calls += &format!("(show {a} {b})");
            expected += &format!("({} {} {} {} {less} ", a + b, a - b, a * b, a / b);
            expected += &format!("{} {} {})", m / n, m.mod_floor(n), m.gcd(n));
        }
        let outcome = run(program.to_owned() + &calls);
        prop_assert_eq!(outcome.output(), expected);
    }

    #[test]
    fn any_call_returns_or_raises(choices in vec(vec(any::<u8>(), 0..5), 5)) {
        let lists: Vec<_> = choices.iter().map(|choice| format!("{choice:?}").replace(',', "")).collect();
        let program = format!(
            "{}\n(call-all '({}) '({}))",
            include_str!("arguments.scm"),
            procedure_names().join(" "),
            lists.join(" ")
        );
        let outcome = run(program);
        prop_assert_eq!(outcome.output(), "done");
    }
}
