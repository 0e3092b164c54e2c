;;; The tree table, for `besom-bench pauses`: a vector of trees, of which each step replaces one.
;;; The optional argument is the live size in MiB.

(import (scheme base) (scheme process-context) (scheme time) (scheme write))

(define live-mib
  (let ((arguments (cdr (command-line))))
    (if (null? arguments) 500 (string->number (car arguments)))))

(unless (and (exact-integer? live-mib) (positive? live-mib))
  (error "expected the live size in MiB, such as 500, but got" (cadr (command-line))))

;; A tree is 127 pairs of 16 bytes, and each of its 128 leaves is the index of its slot.
(define depth 7)
(define slots (quotient (* live-mib 1024 1024) (* 127 16)))
(define table (make-vector slots #f))

(define (build depth slot)
  (if (= depth 0)
      slot
      (cons (build (- depth 1) slot) (build (- depth 1) slot))))

(define (count-leaves tree slot)
  (cond ((pair? tree) (+ (count-leaves (car tree) slot) (count-leaves (cdr tree) slot)))
        ((eqv? tree slot) 1)
        (else 0)))

;; The generator of Park and Miller.
(define seed 1)
(define (random-slot)
  (set! seed (modulo (* seed 48271) 2147483647))
  (modulo seed slots))

;; Fills the table, then makes four times as many replacements. Returns the start and length of
;; each step that took 20 microseconds or more, in jiffies.
(define (run)
  (let ((origin (current-jiffy))
        (shortest-stall (quotient (jiffies-per-second) 50000)))
    (let loop ((step 0) (last origin) (stalls '()))
      (if (= step (* 5 slots))
          (reverse stalls)
          (let ((slot (if (< step slots) step (random-slot))))
            (vector-set! table slot (build depth slot))
            (let ((now (current-jiffy)))
              (loop (+ step 1)
                    now
                    (if (< (- now last) shortest-stall)
                        stalls
                        (cons (cons (- last origin) (- now last)) stalls)))))))))

(define (print-stall stall)
  (define (seconds jiffies) (/ (inexact jiffies) (jiffies-per-second)))
  (for-each display (list "stall " (seconds (car stall)) " " (seconds (cdr stall))))
  (newline))

(for-each print-stall (run))

(do ((slot 0 (+ slot 1))) ((= slot slots))
  (unless (= (count-leaves (vector-ref table slot) slot) (expt 2 depth))
    (error "a tree is damaged" slot)))
