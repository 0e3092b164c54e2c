;;; Builds millions of short-lived trees beside one that stays. Nothing is ever freed by hand.
;;;
;;;     besom --stats examples/binary-trees.scm [DEPTH]

(import (scheme base) (scheme process-context) (scheme write))

(define max-depth
  (let* ((arguments (cdr (command-line)))
         (size (if (null? arguments) 16 (string->number (car arguments)))))
    (if (and (exact-integer? size) (positive? size))
        size
        (error "DEPTH must be a positive integer:" (car arguments)))))

(define (say . items)
  (for-each display items)
  (newline))

(define (make-tree depth)
  (if (= depth 0)
      (cons #f #f)
      (cons (make-tree (- depth 1)) (make-tree (- depth 1)))))

(define (count-nodes tree)
  (if (car tree)
      (+ 1 (count-nodes (car tree)) (count-nodes (cdr tree)))
      1))

(define (churn trees depth)
  (do ((left trees (- left 1))
       (nodes 0 (+ nodes (count-nodes (make-tree depth)))))
      ((= left 0) nodes)))

(say "stretch tree of depth " (+ max-depth 1) ": " (churn 1 (+ max-depth 1)) " nodes")

(define long-lived (make-tree max-depth))

(do ((depth 4 (+ depth 2))) ((> depth max-depth))
  (let ((trees (expt 2 (+ (- max-depth depth) 4))))
    (say trees " trees of depth " depth ": " (churn trees depth) " nodes")))

(say "long-lived tree of depth " max-depth ": " (count-nodes long-lived) " nodes")
