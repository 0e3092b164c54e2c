;;; Primitive expressions and conditionals (R7RS 4.1, 4.2.1, 4.2.3, 4.2.9).

;; Literals.
(check (quote broom) => broom)
(check ''a => (quote a))
(check (car ''a) => quote)
(check '(1 . (2 . (3))) => (1 2 3))
(check (vector-ref #(a (+ 1 2)) 1) => (+ 1 2))
(check (list "s" #\c 7 #t #u8(1)) => ("s" #\c 7 #t #u8(1)))
(check (let ((constant (lambda () '(1 2)))) (eq? (constant) (constant))) => #t)

;; Calls and formals.
(check ((if (odd? 2) + -) 10 4) => 6)
(check ((lambda all all)) => ())
(check ((lambda all all) 1 2 3) => (1 2 3))
(check ((lambda (a b . rest) (list a b rest)) 1 2) => (1 2 ()))
(check ((lambda (a . rest) (list a rest)) 1 2 3) => (1 (2 3)))
(check ((lambda (a b c d e f g h i j) (list j a e)) 1 2 3 4 5 6 7 8 9 10) => (10 1 5))
(check (let ((given (list 1 2))) (apply (lambda rest (set-car! rest 0)) given) given) => (1 2))
(check (((lambda (x) (lambda (y) (list x y))) 'outer) 'inner) => (outer inner))

;; Scope is lexical, and any name can be bound, a keyword or a built-in included.
(check (let ((x 1)) (let ((get (lambda () x))) (let ((x 2)) (get)))) => 1)
(check (let ((if list)) (if 1 2 3)) => (1 2 3))
(check (let ((quote -)) '5) => -5)
(check ((lambda (lambda) (lambda 1 2)) +) => 3)
(check (let ((car cdr) (+ *)) (list (car '(1 2)) (+ 3 4))) => ((2) 12))
(check (let ((define list)) (define 1 2)) => (1 2))
(check (let ((not values)) (if (not 1) 'yes 'no)) => yes)

;; Assignment reaches every closure that shares the variable, and no other.
(define (make-cell value)
  (cons (lambda () value) (lambda (new) (set! value new))))
(check (let ((a (make-cell 1)) (b (make-cell 1))) ((cdr a) 2) (list ((car a)) ((car b)))) => (2 1))
(check (let ((x 1)) ((lambda () ((lambda () (set! x 5))))) x) => 5)
(check (let ((x 1)) (let ((y x)) (set! x 2) (list x y))) => (2 1))
(check ((lambda rest (set! rest (cons 0 rest)) rest) 1) => (0 1))
(define level 1)
(define (current-level) level)
(set! level 2)
(check (current-level) => 2)

;; Only #f is false.
(check (map (lambda (x) (if x 'true 'false)) '(#f () 0 "" nil #()))
       => (false true true true true true))
(check (notes (lambda (note) (if #f (note 1)) (if #t (note 2)) (if #f (note 3) (note 4)))) => (2 4))

;; cond
(check (cond (#f 1) ((= 1 1) 2 3) (else 4)) => 3)
(check (cond (#f 1) (else 2 3)) => 3)
(check (cond (#f) ((memv 2 '(1 2 3))) (else 'none)) => (2 3))
(check (cond ((assq 'b '((a . 1) (b . 2))) => cdr) (else 'none)) => 2)
(check (cond (#f => car) (else 'none)) => none)
(check (notes (lambda (note) (cond ((begin (note 'test) 'value) => note)))) => (test value))
(check (let ((=> #f)) (cond (#t => 'plain))) => plain)
(check (let ((else #f)) (cond (else 1) (#t 2))) => 2)

;; case compares with eqv?.
(define (classify x)
  (case x
    ((1 2 3) 'small)
    ((2.0) 'inexact)
    ((#\a a) 'first-letter)
    ((100000000000000000000 1/2) 'boxed)
    ((()) 'empty)
    (((1)) 'same-list)
    (else 'other)))
(check (map classify (list 2 2.0 #\a 'a (expt 10 20) (/ 2 4) '() (list 1) 3.0))
       => (small inexact first-letter first-letter boxed boxed empty other other))
(check (case (+ 2 3) ((5) => -) (else 0)) => -5)
(check (case 'z ((a) 1) (else => list)) => (z))
(check (case 1 (() 'never) (else 'always)) => always)
(check (notes (lambda (note) (case (begin (note 'key) 3) ((1) (note 1)) ((3) (note 3)))))
       => (key 3))

;; and, or, when, unless, begin
(check (list (and) (and 1) (and 1 2) (and 1 #f 2)) => (#t 1 2 #f))
(check (list (or) (or 1) (or #f 2) (or #f #f)) => (#f 1 2 #f))
(check (notes (lambda (note) (and #f (note 1)) (or (begin (note 2) 2) (note 3)))) => (2))
(check (or #f (values 1 2)) => 1 2)
(check (notes (lambda (note) (when 0 (note 1) (note 2)) (when #f (note 3)))) => (1 2))
(check (notes (lambda (note) (unless 0 (note 1)) (unless #f (note 2) (note 3)))) => (2 3))
(check (let ((x 1)) (begin (set! x (* x 5)) (set! x (- x 1)) x)) => 4)

;; cond-expand
(check (cond-expand (r7rs 'yes) (else 'no)) => yes)
(check (cond-expand (no-such-feature (this is never (let) expanded)) (else 'no)) => no)
(check (cond-expand ((and) 'yes) (else 'no)) => yes)
(check (cond-expand ((or) 'yes) (else 'no)) => no)
(check (cond-expand ((and r7rs (not no-such-feature) (or no-such-feature ratios)) 1) (else 2)) => 1)
(check (cond-expand ((library (scheme base)) 'yes) (else 'no)) => yes)
(check (cond-expand ((library (no such library)) 'yes) (else 'no)) => no)
(cond-expand (r7rs (define chosen 'defined)))
(check chosen => defined)

;; case-lambda takes the first clause that fits.
(define arity
  (case-lambda
    (() 'none)
    ((a) (list 'one a))
    ((a b) (arity (+ a b)))
    ((a b . rest) (list 'many rest))))
(check (list (arity) (arity 1) (arity 1 2) (arity 1 2 3)) => (none (one 1) (one 3) (many (3))))
(check ((case-lambda (all 'first) ((a) 'second)) 1) => first)
(check (apply arity '(1 2 3 4)) => (many (3 4)))
(check (procedure? (case-lambda)) => #t)
(check-error ((case-lambda ((a) a) ((a b c) a)) 1 2))

(finish)
