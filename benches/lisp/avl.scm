;;; Tree churn with records: a persistent balanced tree serves as a queue of priorities, and each
;;; change copies a path through data that has lived for a while.
;;; Allocation: heavy

(import (scheme base))

(define-record-type node (make-node left key right height) node?
  (left node-left)
  (key node-key)
  (right node-right)
  (height node-height))

(define (height tree) (if tree (node-height tree) 0))

(define (join left key right)
  (let ((l (height left)) (r (height right)))
    (make-node left key right (+ 1 (if (> l r) l r)))))

(define (rotate-right left key right)
  (join (node-left left) (node-key left) (join (node-right left) key right)))

(define (rotate-left left key right)
  (join (join left key (node-left right)) (node-key right) (node-right right)))

(define (lean tree) (- (height (node-right tree)) (height (node-left tree))))
(define (rotated rotate tree) (rotate (node-left tree) (node-key tree) (node-right tree)))

(define (balance left key right)
  (case (- (height right) (height left))
    ((-2) (rotate-right (if (> (lean left) 0) (rotated rotate-left left) left) key right))
    ((2) (rotate-left left key (if (< (lean right) 0) (rotated rotate-right right) right)))
    (else (join left key right))))

(define (insert tree key)
  (cond ((not tree) (join #f key #f))
        ((< key (node-key tree))
         (balance (insert (node-left tree) key) (node-key tree) (node-right tree)))
        (else (balance (node-left tree) (node-key tree) (insert (node-right tree) key)))))

(define (least tree)
  (if (node-left tree) (least (node-left tree)) (node-key tree)))

(define (without-least tree)
  (if (node-left tree)
      (balance (without-least (node-left tree)) (node-key tree) (node-right tree))
      (node-right tree)))

;; The size is prime, so the keys are the numbers below it, out of order.
(define size 65537)

(define full
  (do ((i 0 (+ i 1))
       (tree #f (insert tree (remainder (* i 7919) size))))
      ((= i size) tree)))

(do ((expected 0 (+ expected 1))
     (tree full (without-least tree)))
    ((= expected size))
  (unless (= (least tree) expected)
    (error "wrong key:" (least tree))))
