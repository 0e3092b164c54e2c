;;; Sifts primes out of an endless stream of integers, through one lazy filter for each prime found.
;;; The part of each stream that has been consumed is garbage.
;;;
;;;     besom --stats examples/sieve.scm [COUNT]

(import (scheme base) (scheme lazy) (scheme process-context) (scheme write))

(define count
  (let* ((arguments (cdr (command-line)))
         (size (if (null? arguments) 2000 (string->number (car arguments)))))
    (if (and (exact-integer? size) (positive? size))
        size
        (error "COUNT must be a positive integer:" (car arguments)))))

(define (say . items)
  (for-each display items)
  (newline))

;; A stream is a pair of its first item and a promise of the rest.
(define-syntax stream-cons
  (syntax-rules ()
    ((_ first rest) (cons first (delay rest)))))

(define (stream-rest stream) (force (cdr stream)))

(define (integers-from n)
  (stream-cons n (integers-from (+ n 1))))

(define (without-multiples n stream)
  (if (= (remainder (car stream) n) 0)
      (without-multiples n (stream-rest stream))
      (stream-cons (car stream) (without-multiples n (stream-rest stream)))))

(define (sieve stream)
  (let ((prime (car stream)))
    (stream-cons prime (sieve (without-multiples prime (stream-rest stream))))))

(define (stream-take stream n)
  (if (= n 1)
      (list (car stream))
      (cons (car stream) (stream-take (stream-rest stream) (- n 1)))))

(define (primes n) (stream-take (sieve (integers-from 2)) n))

(say "the first primes: " (primes (min count 10)))
(say "prime number " count " is " (list-ref (primes count) (- count 1)))
