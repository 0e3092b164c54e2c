;;; What a program sees of the collector: weak boxes, gc and time. These go beyond the report.
;;;
;;; A stale word can keep any one object alive, so a check that objects die counts over many.

(import (srfi 69))

(define (numbers count) (if (= count 0) '() (cons count (numbers (- count 1)))))
(define indices (numbers 20))

(define (weak-boxes make) (map (lambda (n) (make-weak-box (make n))) indices))
(define (mostly-dead? boxes)
  (gc)
  (do ((rest boxes (cdr rest))
       (alive 0 (if (weak-box-value (car rest)) (+ alive 1) alive)))
      ((null? rest) (< (* 2 alive) (length boxes)))))
(define (collected? make) (mostly-dead? (weak-boxes make)))

(check (map weak-box? (list (make-weak-box 1) (list 1) (vector 1))) => (#t #f #f))
(check (let ((boxes (map make-weak-box '(7 #\a ())))) (gc) (map weak-box-value boxes))
       => (7 #\a ()))
(check-error (weak-box-value (list 1)))

(define-record-type cell (make-cell value) cell? (value cell-value))
(define (fresh-symbol n) (string->symbol (string-append "unused-" (number->string n))))

(check (collected? list) => #t)
(check (collected? make-vector) => #t)
(check (collected? number->string) => #t)
(check (collected? make-cell) => #t)
(check (collected? (lambda (n) (lambda () n))) => #t)
(check (collected? (lambda (n) (let ((ring (list n))) (set-cdr! ring ring) ring))) => #t)
(check (collected? fresh-symbol) => #t)

;; A constant dies with the code that holds it.
(check (collected? (lambda (n) ((eval `(lambda () ',(list n)) (environment '(scheme base))))))
       => #t)

;; Whether objects survive when they are reachable only through what HOLD makes of them.
(define (kept-by? hold take)
  (let* ((holders '())
         (boxes (weak-boxes (lambda (n)
                              (let ((object (list n)))
                                (set! holders (cons (hold object) holders))
                                object)))))
    (gc)
    (equal? (map weak-box-value boxes) (map take (reverse holders)))))

(check (kept-by? list car) => #t)
(check (kept-by? vector (lambda (v) (vector-ref v 0))) => #t)
(check (kept-by? make-cell cell-value) => #t)
(check (kept-by? (lambda (x) (lambda () x)) (lambda (get) (get))) => #t)
(check (kept-by? (lambda (x) (delay x)) force) => #t)
(check (kept-by? make-parameter (lambda (get) (get))) => #t)
(check (kept-by? (lambda (x) (alist->hash-table `((key . ,x)))) (lambda (t) (hash-table-ref t 'key)))
       => #t)

;; A symbol that is in use keeps its identity.
(check (let ((symbols (map fresh-symbol indices))) (gc) (equal? symbols (map fresh-symbol indices)))
       => #t)

;; A promise that has been forced lets go of its body.
(check (let* ((promises '())
              (boxes (weak-boxes (lambda (n)
                                   (let ((object (list n)))
                                     (set! promises (cons (delay (car object)) promises))
                                     object)))))
         (for-each force promises)
         (let ((dead (mostly-dead? boxes))) (list dead (force (car promises)))))
       => (#t 1))

;; time evaluates its operand once and returns its values.
(define (silently thunk)
  (parameterize ((current-output-port (open-output-string))
                 (current-error-port (open-output-string)))
    (thunk)))
(check (silently (lambda () (time (values 1 2)))) => 1 2)
(check (notes (lambda (note) (silently (lambda () (time (note 'once)))))) => (once))

(finish)
