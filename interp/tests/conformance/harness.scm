;;; The checks that the conformance suite is written in.
;;;
;;; Every other file in this folder covers one topic. It runs as the text of this file followed
;;; by its own, and ends with (finish):
;;;
;;;     cat harness.scm lists.scm | besom
;;;
;;; Each failure is printed. The exit code is 1 if there was one, or if no check ran.
;;; The files also run in a debug build under stress, so keep loops and data small.
;;;
;;;     (check EXPR => DATUM ...)   EXPR returns values that are equal? to the DATUMs, which are
;;;                                 not evaluated
;;;     (check-near EXPR NUMBER)    EXPR is inexact and agrees with NUMBER to twelve digits
;;;     (check-error EXPR)          EXPR raises an error object

(import (scheme base) (scheme case-lambda) (scheme char) (scheme cxr) (scheme eval)
        (scheme file) (scheme inexact) (scheme lazy) (scheme load) (scheme process-context)
        (scheme read) (scheme time) (scheme write))

(define checks-run 0)
(define checks-failed 0)

;; What calling THUNK comes to: (returned VALUE ...) or (raised OBJECT).
(define (outcome-of thunk)
  (call/cc
   (lambda (return)
     (with-exception-handler
      (lambda (object) (return (list 'raised object)))
      (lambda () (cons 'returned (call-with-values thunk list)))))))

(define (readable-outcome outcome)
  (if (and (eq? (car outcome) 'raised) (error-object? (cadr outcome)))
      (list 'raised (error-object-message (cadr outcome)) (error-object-irritants (cadr outcome)))
      outcome))

(define (run-check form thunk expected acceptable?)
  (let ((outcome (outcome-of thunk)))
    (set! checks-run (+ checks-run 1))
    (unless (acceptable? expected outcome)
      (set! checks-failed (+ checks-failed 1))
      (for-each (lambda (label datum) (display label) (write datum) (newline))
                '("FAIL " "  expected: " "  got:      ")
                (list form expected (readable-outcome outcome))))))

(define (returned-near? expected outcome)
  (and (eq? (car outcome) 'returned)
       (= (length outcome) 2)
       (let ((target (cadr expected)) (value (cadr outcome)))
         (and (number? value)
              (inexact? value)
              (<= (abs (- value target)) (* 1e-12 (abs target)))))))

(define (raised-error? expected outcome)
  (and (eq? (car outcome) 'raised) (error-object? (cadr outcome))))

(define-syntax check
  (syntax-rules (=>)
    ((_ form => datum ...) (run-check 'form (lambda () form) '(returned datum ...) equal?))))

(define-syntax check-near
  (syntax-rules ()
    ((_ form number) (run-check 'form (lambda () form) (list 'near number) returned-near?))))

(define-syntax check-error
  (syntax-rules ()
    ((_ form) (run-check 'form (lambda () form) 'an-error raised-error?))))

;; Calls PROC with a procedure that takes a note, and returns the notes in the order taken.
(define (notes proc)
  (let ((taken '()))
    (proc (lambda (note) (set! taken (cons note taken))))
    (reverse taken)))

;; What PROC writes to the port that it is given.
(define (output-of proc)
  (let ((port (open-output-string)))
    (proc port)
    (get-output-string port)))

(define (finish)
  (for-each display (list checks-run " checks, " checks-failed " failed\n"))
  (exit (if (and (> checks-run 0) (= checks-failed 0)) 0 1)))

