;;; Term rewriting: rules are matched and substituted, innermost first, to multiply and sort
;;; numbers written in unary.
;;; Allocation: heavy

(import (scheme base))

;; A term is (operator term ...). In a rule, a bare symbol is a variable.
(define rules
  '((add ((add (zero) y) y)
         ((add (next x) y) (next (add x y))))
    (mul ((mul (zero) y) (zero))
         ((mul (next x) y) (add y (mul x y))))
    (less ((less x (zero)) (false))
          ((less (zero) y) (true))
          ((less (next x) (next y)) (less x y)))
    (squares ((squares (zero)) (nil))
             ((squares (next x)) (link (mul (next x) (next x)) (squares x))))
    (insert ((insert x (nil)) (link x (nil)))
            ((insert x (link y ys)) (place (less x y) x y ys)))
    (place ((place (true) x y ys) (link x (link y ys)))
           ((place (false) x y ys) (link y (insert x ys))))
    (sort ((sort (nil)) (nil))
          ((sort (link x xs)) (insert x (sort xs))))))

;; BINDINGS extended so that PATTERN becomes TERM, or #f.
(define (match pattern term bindings)
  (cond ((symbol? pattern) (cons (cons pattern term) bindings))
        ((eq? (car pattern) (car term)) (match-operands (cdr pattern) (cdr term) bindings))
        (else #f)))

(define (match-operands patterns terms bindings)
  (if (or (null? patterns) (not bindings))
      bindings
      (match-operands (cdr patterns) (cdr terms) (match (car patterns) (car terms) bindings))))

;; The normal form of TEMPLATE, whose variables are bound to normal forms.
(define (instantiate template bindings)
  (if (symbol? template)
      (cdr (assq template bindings))
      (reduce (cons (car template)
                    (map (lambda (operand) (instantiate operand bindings)) (cdr template))))))

(define (reduce term)
  (let try ((candidates (cond ((assq (car term) rules) => cdr) (else '()))))
    (if (null? candidates)
        term
        (let ((bindings (match (caar candidates) term '())))
          (if bindings
              (instantiate (cadr (car candidates)) bindings)
              (try (cdr candidates)))))))

(define (unary n)
  (if (= n 0) '(zero) (list 'next (unary (- n 1)))))

(define (decode term)
  (case (car term)
    ((zero) 0)
    ((next) (+ 1 (decode (cadr term))))
    ((nil) '())
    ((link) (cons (decode (cadr term)) (decode (list-ref term 2))))))

(define size 32)
(define expected
  (do ((n size (- n 1)) (squares '() (cons (* n n) squares))) ((= n 0) squares)))

(do ((round 0 (+ round 1))) ((= round 6))
  (let ((result (decode (instantiate `(sort (squares ,(unary size))) '()))))
    (unless (equal? result expected)
      (error "wrong result:" result))))
