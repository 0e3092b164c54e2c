;;; Makes doubly linked rings and drops them. Every node is still pointed at by its neighbours, so
;;; counting references would free none of them; tracing runs this in a small, steady heap.
;;;
;;;     besom --heap-limit 16M --stats examples/cycles.scm [RINGS]

(import (scheme base) (scheme process-context) (scheme write))

(define ring-count
  (let* ((arguments (cdr (command-line)))
         (size (if (null? arguments) 100000 (string->number (car arguments)))))
    (if (and (exact-integer? size) (positive? size))
        size
        (error "RINGS must be a positive integer:" (car arguments)))))

(define (say . items)
  (for-each display items)
  (newline))

(define-record-type node (make-node value previous next) node?
  (value value)
  (previous previous set-previous!)
  (next next set-next!))

(define ring-size 25)

(define (make-ring)
  (let ((first (make-node 1 #f #f)))
    (set-previous! first first)
    (set-next! first first)
    (do ((n 2 (+ n 1))) ((> n ring-size) first)
      (let ((new (make-node n (previous first) first)))
        (set-next! (previous first) new)
        (set-previous! first new)))))

(define (sum-around ring step)
  (let walk ((at (step ring)) (sum (value ring)))
    (if (eq? at ring)
        sum
        (walk (step at) (+ sum (value at))))))

(define kept (make-ring))

(do ((made 0 (+ made 1))
     (total 0 (+ total (sum-around (make-ring) next))))
    ((= made ring-count)
     (say "dropped " made " rings of " ring-size " nodes, which summed to " total)))

(say "the ring that was kept sums to " (sum-around kept next) " forwards and "
     (sum-around kept previous) " backwards")
