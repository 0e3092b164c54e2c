;;; Floats in records: planets circle a star, and the energy of the system is conserved.
;;; Allocation: heavy

(import (scheme base) (scheme inexact))

(define-record-type body (make-body mass x y vx vy) body?
  (mass mass)
  (x x set-x!)
  (y y set-y!)
  (vx vx set-vx!)
  (vy vy set-vy!))

(define (planet radius angle)
  (let ((speed (/ 1.0 (sqrt radius))))
    (make-body 1e-4
               (* radius (cos angle)) (* radius (sin angle))
               (* speed (- (sin angle))) (* speed (cos angle)))))

(define bodies
  (cons (make-body 1.0 0.0 0.0 0.0 0.0)
        (map planet '(1.0 1.7 2.9 4.6) '(0.0 2.0 4.0 1.0))))

(define (for-each-pair visit)
  (do ((rest bodies (cdr rest))) ((null? rest))
    (do ((others (cdr rest) (cdr others))) ((null? others))
      (visit (car rest) (car others)))))

(define dt 0.001)

(define (attract! a b)
  (let* ((dx (- (x b) (x a)))
         (dy (- (y b) (y a)))
         (squared (+ (* dx dx) (* dy dy)))
         (pull (/ dt (* squared (sqrt squared)))))
    (set-vx! a (+ (vx a) (* dx pull (mass b))))
    (set-vy! a (+ (vy a) (* dy pull (mass b))))
    (set-vx! b (- (vx b) (* dx pull (mass a))))
    (set-vy! b (- (vy b) (* dy pull (mass a))))))

(define (move! a)
  (set-x! a (+ (x a) (* dt (vx a))))
  (set-y! a (+ (y a) (* dt (vy a)))))

(define (energy)
  (let ((total 0.0))
    (for-each (lambda (a)
                (set! total (+ total (* 0.5 (mass a) (+ (square (vx a)) (square (vy a)))))))
              bodies)
    (for-each-pair
     (lambda (a b)
       (let ((distance (sqrt (+ (square (- (x a) (x b))) (square (- (y a) (y b)))))))
         (set! total (- total (/ (* (mass a) (mass b)) distance))))))
    total))

(let ((before (energy)))
  (do ((step 0 (+ step 1))) ((= step 100000))
    (for-each-pair attract!)
    (for-each move! bodies))
  (let ((drift (abs (- (/ (energy) before) 1.0))))
    (unless (< 0.0 drift 1e-5)
      (error "wrong drift of energy:" drift))))
