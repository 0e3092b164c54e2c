;;; (scheme complex), for the numbers that there are: the real ones.

(define (%real who object)
  (if (number? object)
      object
      (error (string-append who ": expected a number, got") object)))

(define (real-part z) (%real "real-part" z))
(define (imag-part z) (%real "imag-part" z) 0)
(define (magnitude z) (abs (%real "magnitude" z)))

(define (angle z)
  (cond ((inexact? (%real "angle" z)) (atan 0.0 z))
        ((negative? z) (acos -1))
        (else 0)))

(define (make-rectangular real imaginary)
  (if (zero? (%real "make-rectangular" imaginary))
      (+ (%real "make-rectangular" real) imaginary)
      (error "make-rectangular: complex numbers are not supported")))

(define (make-polar length turn)
  (%real "make-polar" length)
  (cond ((or (eqv? (%real "make-polar" turn) 0) (zero? length)) length)
        ((or (zero? turn) (= (abs turn) (acos -1))) (* length (cos turn)))
        (else (error "make-polar: complex numbers are not supported"))))
