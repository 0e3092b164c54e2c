;;; Floats in a loop: the points of a grid that stay in the Mandelbrot set.
;;; Allocation: heavy

(import (scheme base))

(define (stays? cr ci)
  (let iterate ((zr 0.0) (zi 0.0) (left 100))
    (let ((rr (* zr zr)) (ii (* zi zi)))
      (cond ((> (+ rr ii) 4.0) #f)
            ((= left 0) #t)
            (else (iterate (+ (- rr ii) cr) (+ (* 2.0 zr zi) ci) (- left 1)))))))

(define (count-inside side)
  (let ((step (/ 2.5 side)))
    (do ((row 0 (+ row 1))
         (total 0 (do ((column 0 (+ column 1))
                       (total total (if (stays? (- (* column step) 2.0) (- (* row step) 1.25))
                                        (+ total 1)
                                        total)))
                      ((= column side) total))))
        ((= row side) total))))

(let ((result (count-inside 300)))
  (unless (= result 22351)
    (error "wrong result:" result)))
