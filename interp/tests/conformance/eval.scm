;;; eval and environments (R7RS 5.2, 6.12).

(import (scheme repl))

(define base (environment '(scheme base)))

(check (map (lambda (form) (eval form base))
            '(1 "s" 'a (+ 1 2) (let loop ((n 2)) (if (= n 0) 'end (loop (- n 1))))))
       => (1 "s" a 3 end))
(check ((eval '(lambda (f x) (f (f x))) base) (lambda (x) (* x 3)) 2) => 18)
(check (eval '(values 1 2) base) => 1 2)
(check (eval '(char-upcase (caddr '(1 2 #\a)))
             (environment '(scheme base) '(scheme char) '(scheme cxr)))
       => #\A)
(check (eval '(let-syntax ((swap (syntax-rules () ((_ f a b) (f b a))))) (swap - 1 10)) base) => 9)
(check (let ((car cdr)) (eval '(car '(1 2)) base)) => 1)
(check (let ((datum (list 1))) (eq? datum (eval (list 'quote datum) base))) => #t)

;; Evaluated code shares the caller's dynamic state.
(check (guard (e (#t e)) (eval '(raise 'inside) base)) => inside)
(check (call/cc (lambda (k) ((eval '(lambda (k) (+ 1 (k 'escaped))) base) k))) => escaped)
(check (let ((result (eval '(list (call/cc values)) base)))
         (if (procedure? (car result)) ((car result) 'again) result))
       => (again))

;; The interaction environment is the program's own.
(define visible 5)
(check (eval '(* visible 2) (interaction-environment)) => 10)
(eval '(define from-eval 'made) (interaction-environment))
(eval '(set! visible 6) (interaction-environment))
(check (list from-eval visible) => (made 6))
(eval '(define-syntax same (syntax-rules () ((_ x) x))) (interaction-environment))
(check (eval '(same 3) (interaction-environment)) => 3)

;; Malformed code raises an error that the caller can catch.
(define (refused? form) (guard (e (#t (error-object? e))) (eval form base) 'accepted))
(check (map refused? '(() (if) (if 1 2 3 4) (quote) (lambda (x)) (lambda (1) 1) (lambda (x x) x)))
       => (#t #t #t #t #t #t #t))
(check (map refused? '((let ((x)) x) (let (x) x) (set! 1 2) (car . 1) if (cond (else 1) (#t 2))))
       => (#t #t #t #t #t #t))
(check-error (environment '(no such library)))

(finish)
