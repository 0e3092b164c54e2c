;;; Continuation passing: a backtracking matcher of regular expressions, in which every step
;;; makes closures for what to do on success and on failure.
;;; Allocation: heavy

(import (scheme base))

;; Calls (SUCCEED rest retry) for a prefix of INPUT that matches, or else (FAIL).
(define (match pattern input succeed fail)
  (if (symbol? pattern)
      (if (and (pair? input) (eq? (car input) pattern))
          (succeed (cdr input) fail)
          (fail))
      (case (car pattern)
        ((seq) (match-all (cdr pattern) input succeed fail))
        ((or) (match-any (cdr pattern) input succeed fail))
        ((many) (match-many (cadr pattern) input succeed fail)))))

(define (match-all patterns input succeed fail)
  (if (null? patterns)
      (succeed input fail)
      (match (car patterns) input
             (lambda (rest retry) (match-all (cdr patterns) rest succeed retry))
             fail)))

(define (match-any patterns input succeed fail)
  (if (null? patterns)
      (fail)
      (match (car patterns) input
             succeed
             (lambda () (match-any (cdr patterns) input succeed fail)))))

(define (match-many pattern input succeed fail)
  (match pattern input
         (lambda (rest retry) (match-many pattern rest succeed retry))
         (lambda () (succeed input fail))))

(define (count-matches pattern input)
  (let ((count 0))
    (match pattern input
           (lambda (rest retry)
             (when (null? rest) (set! count (+ count 1)))
             (retry))
           (lambda () count))))

;; The ways to cover a row with tiles of length one and two are a Fibonacci number.
(let ((result (count-matches '(seq (many (or a (seq a a))) b) (append (make-list 27 'a) '(b)))))
  (unless (= result 317811)
    (error "wrong result:" result)))
