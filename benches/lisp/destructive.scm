;;; Destructive list operations: one list is dealt, reversed, joined and merge-sorted in place.
;;; Allocation: light

(import (scheme base))

(define (reverse! items)
  (let turn ((items items) (done '()))
    (if (null? items)
        done
        (let ((rest (cdr items)))
          (set-cdr! items done)
          (turn rest items)))))

(define (append! front back)
  (let find-end ((pair front))
    (if (null? (cdr pair))
        (begin (set-cdr! pair back) front)
        (find-end (cdr pair)))))

;; Unlinks every second pair of ITEMS, and returns those as a list.
(define (deal! items)
  (let ((others (cdr items)))
    (let unlink ((pair items))
      (let ((next (cdr pair)))
        (unless (null? next)
          (set-cdr! pair (cdr next))
          (unlink next))))
    others))

(define (merge! a b)
  (define (link! tail a b)
    (cond ((null? a) (set-cdr! tail b))
          ((null? b) (set-cdr! tail a))
          ((< (car b) (car a)) (set-cdr! tail b) (link! b a (cdr b)))
          (else (set-cdr! tail a) (link! a (cdr a) b))))
  (if (< (car b) (car a))
      (begin (link! b a (cdr b)) b)
      (begin (link! a (cdr a) b) a)))

(define (sort! items)
  (if (null? (cdr items))
      items
      (let ((others (deal! items)))
        (merge! (sort! items) (sort! others)))))

(define size 10007)

;; The size is prime, so multiplying by FACTOR permutes the numbers below it.
(define (scramble! items factor)
  (do ((pair items (cdr pair))) ((null? pair))
    (set-car! pair (remainder (* (car pair) factor) size)))
  (let ((others (deal! items)))
    (append! (reverse! others) items)))

(define ordered
  (do ((n (- size 1) (- n 1)) (items '() (cons n items))) ((< n 0) items)))

(do ((round 0 (+ round 1))
     (items (list-copy ordered) (sort! (scramble! items (+ 1000 round)))))
    ((= round 90)
     (unless (equal? items ordered)
       (error "the list is not in order"))))
