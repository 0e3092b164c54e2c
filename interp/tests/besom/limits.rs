//! Programs and data that are very deep, very long or endless.

use crate::support::{Sandbox, eval, run};

/// A million. In a debug build a tenth of that takes as long, and overflows as much stack.
const HUGE: usize = if cfg!(debug_assertions) {
    100_000
} else {
    1_000_000
};

#[test]
fn recursion_a_million_deep() {
    let program =
        "(define (depth n) (if (= n 0) (call/cc (lambda (k) (gc) (k 0))) (+ 1 (depth (- n 1)))))
                   (depth 1000000)";
    assert_eq!(eval(program).output(), "1000000");
}

#[test]
fn endless_recursion_is_an_error_that_can_be_caught() {
    // Wide frames reach the limit in few calls.
    let endless = format!("(define (f) (+ 1 (list {} (f))))", "0 ".repeat(20));
    let outcome = eval(&format!(
        "{endless} (display (guard (e (#t 'caught)) (f))) (f)"
    ));
    outcome.assert_fails(1, &["recursion is too deep", "in f, at least"]);
    assert_eq!(outcome.stdout, "caught");
}

#[test]
fn absurd_sizes_are_refused() {
    for maker in ["make-vector", "make-string", "make-bytevector", "make-list"] {
        eval(&format!("({maker} 100000000000)")).assert_fails(1, &[maker, "above the limit"]);
    }
    for number in [
        "(expt 7 (expt 10 12))",
        "(expt 1/2 1000000000)",
        "#e1e1000000000",
    ] {
        eval(number).assert_fails(1, &["too large"]);
    }
}

fn read_print_and_compare(text: &str) {
    let program = r#"(define (datum) (call-with-input-file "data" read))
                     (let ((a (datum))) (when (equal? a (datum)) (write a)))"#;
    let outcome = Sandbox::new().write("data", text).besom(&[], program);
    assert!(outcome.output() == text);
}

#[test]
fn a_list_a_million_long() {
    read_print_and_compare(&format!("({}a)", "a ".repeat(HUGE)));
}

#[test]
fn a_list_a_million_deep() {
    read_print_and_compare(&("(".repeat(HUGE) + &")".repeat(HUGE)));
}

#[test]
fn a_deep_constant_passes_through_a_macro() {
    let datum = "(".repeat(50_000) + &")".repeat(50_000);
    let program = format!(
        "(define-syntax q (syntax-rules () ((_ x) '(a x)))) (display (length (q {datum})))"
    );
    assert_eq!(run(program).output(), "2");
}

#[test]
fn a_million_arguments() {
    assert_eq!(
        eval("(apply (lambda all (apply + all)) (make-list 1000000 1))").output(),
        "1000000"
    );
}

#[test]
fn code_nests_up_to_the_limit_and_no_further() {
    let shapes = [
        ("(+ 0 ", ")"),
        ("(if #t ", " 0)"),
        ("(if (not ", ") 0 1)"),
        ("(let ((a 1)) ", ")"),
        ("(let next ((a ", ")) a)"),
        ("(letrec ((a ", ")) a)"),
        ("(do () (#t ", "))"),
        ("(case 1 ((1) 0 ", "))"),
        ("(cond (1 => (lambda (a) ", ")))"),
        ("(let () (define (f) ", ") (f))"),
        ("(car `(,", "))"),
        ("(values ", ")"),
    ];
    for (open, close) in shapes {
        let nest = |depth| {
            run(format!(
                "(display {}1{})",
                open.repeat(depth),
                close.repeat(depth)
            ))
        };
        assert_eq!(nest(330).output(), "1", "{open}");
        nest(3000).assert_fails(1, &["nested more than 1000 deep"]);
    }
}

#[test]
fn long_code_is_not_deep_code() {
    let clauses: String = (0..3000).map(|n| format!("((= x {n}) {n})")).collect();
    let many = "x ".repeat(3000);
    let program = format!(
        "(define (f x) (and {many} (length (list {many} (cond {clauses}))))) (display (f 2999))"
    );
    assert_eq!(run(program).output(), "3001");
    run(format!("(list {})", "0 ".repeat(40_000)))
        .assert_fails(1, &["32768 variables or operands"]);
}

#[test]
fn endless_code_is_refused() {
    let define =
        |template| format!("(define-syntax m (syntax-rules () ((_ x ...) {template}))) (m 1)");
    eval(&define("(m x ... x ...)")).assert_fails(1, &["expansion has not ended"]);
    eval(&define("(list (m))")).assert_fails(1, &["nested more than"]);
    let doubling = (0..40).fold("1".to_owned(), |inner, n| format!("(+ #{n}={inner} #{n}#)"));
    eval(&doubling).assert_fails(1, &["expansion has not ended"]);
    eval("#0=(list . #0#)").assert_fails(1, &["circular"]);
    eval("#0=(list #0#)").assert_fails(1, &["nested more than"]);
    let includes_itself = Sandbox::new()
        .write("a", "(include \"a\")")
        .besom(&["a"], "");
    includes_itself.assert_fails(1, &["expansion has not ended"]);
}
