;;; Symbolic derivation: repeated derivatives of a polynomial, as trees of sums and products.
;;; Allocation: heavy

(import (scheme base))

(define (left e) (cadr e))
(define (right e) (car (cddr e)))

(define (sum a b)
  (cond ((eqv? a 0) b)
        ((eqv? b 0) a)
        (else (list '+ a b))))

(define (product a b)
  (cond ((or (eqv? a 0) (eqv? b 0)) 0)
        ((eqv? a 1) b)
        ((eqv? b 1) a)
        (else (list '* a b))))

(define (power base n)
  (if (= n 1) base (list '^ base n)))

(define (derive e)
  (cond ((not (pair? e)) (if (eq? e 'x) 1 0))
        ((eq? (car e) '+) (sum (derive (left e)) (derive (right e))))
        ((eq? (car e) '*) (sum (product (derive (left e)) (right e))
                               (product (left e) (derive (right e)))))
        ((eq? (car e) '^) (product (product (right e) (power (left e) (- (right e) 1)))
                                   (derive (left e))))
        (else (error "unknown operator:" (car e)))))

(define (value-at x e)
  (cond ((number? e) e)
        ((symbol? e) x)
        (else ((case (car e) ((+) +) ((*) *) ((^) expt))
               (value-at x (left e))
               (value-at x (right e))))))

(define (derivative order e)
  (if (= order 0) e (derivative (- order 1) (derive e))))

;; This is 24x^7 + ..., so its seventh derivative is 24 times 7! everywhere.
(define polynomial '(* (^ (+ (* 2 x) 1) 3) (* (+ (* x x) 5) (+ (* 3 (^ x 2)) x))))

(do ((round 1 (+ round 1))
     (last #f (derivative 7 polynomial)))
    ((> round 2000)
     (let ((result (value-at 2 last)))
       (unless (= result (* 24 5040))
         (error "wrong result:" result)))))
