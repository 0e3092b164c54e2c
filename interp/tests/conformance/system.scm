;;; Time, the process and features (R7RS 6.14).

(define (all? test? items) (or (null? items) (and (test? (car items)) (all? test? (cdr items)))))

(check (list (pair? (command-line)) (all? string? (command-line))) => (#t #t))

(define variables (get-environment-variables))
(check (all? (lambda (entry) (and (string? (car entry)) (string? (cdr entry)))) variables) => #t)
(check (equal? (get-environment-variable "PATH") (cond ((assoc "PATH" variables) => cdr) (else #f)))
       => #t)
(check (get-environment-variable "A_VARIABLE_THAT_NOBODY_SETS") => #f)

;; Seconds count from 1970.
(check (list (inexact? (current-second)) (< 1e9 (current-second) 1e11)) => (#t #t))
(check (list (exact-integer? (jiffies-per-second)) (positive? (jiffies-per-second))) => (#t #t))
(check (let* ((before (current-jiffy)) (after (current-jiffy)))
         (list (exact-integer? before) (<= before after)))
       => (#t #t))

(check (all? symbol? (features)) => #t)
(check (map (lambda (feature) (and (memq feature (features)) #t))
            '(r7rs exact-closed ratios ieee-float full-unicode))
       => (#t #t #t #t #t))
(check (procedure? emergency-exit) => #t)

;; exit runs the pending after thunks. If it did not, this file would end with code 1.
(dynamic-wind list (lambda () (exit 1)) finish)
