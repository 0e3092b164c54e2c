;;; Tree churn: short-lived binary trees of every size are built beside one that stays.
;;; Allocation: heavy

(import (scheme base))

(define (grow depth)
  (if (= depth 0)
      (cons #f #f)
      (cons (grow (- depth 1)) (grow (- depth 1)))))

(define (size tree)
  (if (car tree)
      (+ 1 (size (car tree)) (size (cdr tree)))
      1))

(define (verify tree depth)
  (unless (= (size tree) (- (expt 2 (+ depth 1)) 1))
    (error "wrong size at depth" depth)))

(define deepest 18)
(define lasting (grow deepest))

(do ((depth 6 (+ depth 2))) ((> depth deepest))
  (do ((count (* 3 (expt 2 (- deepest depth))) (- count 1))) ((= count 0))
    (verify (grow depth) depth)))
(verify lasting deepest)
