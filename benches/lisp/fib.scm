;;; Plain calls: the doubly recursive Fibonacci function.
;;; Allocation: light

(import (scheme base))

(define (fib n)
  (if (< n 2)
      n
      (+ (fib (- n 1)) (fib (- n 2)))))

(let ((result (fib 36)))
  (unless (= result 14930352)
    (error "wrong result:" result)))
