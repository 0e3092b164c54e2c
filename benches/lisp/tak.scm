;;; Plain calls, nested and in tail position: the functions of Takeuchi and Ackermann.
;;; Allocation: light

(import (scheme base))

(define (tak x y z)
  (if (< y x)
      (tak (tak (- x 1) y z) (tak (- y 1) z x) (tak (- z 1) x y))
      z))

(define (ackermann m n)
  (cond ((= m 0) (+ n 1))
        ((= n 0) (ackermann (- m 1) 1))
        (else (ackermann (- m 1) (ackermann m (- n 1))))))

(let ((result (list (tak 28 19 10) (ackermann 3 9))))
  (unless (equal? result '(19 4093))
    (error "wrong result:" result)))
