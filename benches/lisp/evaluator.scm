;;; A metacircular evaluator, with environments as association lists, running a small program.
;;; Allocation: heavy

(import (scheme base) (scheme cxr))

(define-record-type closure (make-closure parameters body environment) closure?
  (parameters closure-parameters)
  (body closure-body)
  (environment closure-environment))

(define (extend environment names operands)
  (if (null? names)
      environment
      (cons (cons (car names) (car operands))
            (extend environment (cdr names) (cdr operands)))))

(define (evaluate form environment)
  (cond ((symbol? form) (cdr (assq form environment)))
        ((not (pair? form)) form)
        (else
         (case (car form)
           ((quote) (cadr form))
           ((if) (evaluate (if (evaluate (cadr form) environment) (caddr form) (cadddr form))
                           environment))
           ((lambda) (make-closure (cadr form) (caddr form) environment))
           ((letrec) (evaluate (caddr form) (extend-recursively environment (cadr form))))
           (else (call (evaluate (car form) environment)
                       (map (lambda (operand) (evaluate operand environment)) (cdr form))))))))

(define (extend-recursively environment bindings)
  (let ((inner (extend environment (map car bindings) bindings)))
    (for-each (lambda (binding)
                (set-cdr! (assq (car binding) inner) (evaluate (cadr binding) inner)))
              bindings)
    inner))

(define (call procedure operands)
  (if (closure? procedure)
      (evaluate (closure-body procedure)
                (extend (closure-environment procedure) (closure-parameters procedure) operands))
      (apply procedure operands)))

(define primitives
  (extend '() '(+ - = cons car cdr null?) (list + - = cons car cdr null?)))

;; Counts the subsets of a set of fourteen.
(define program
  '(letrec ((fold (lambda (f seed items)
                    (if (null? items) seed (fold f (f (car items) seed) (cdr items)))))
            (range (lambda (n) (if (= n 0) '() (cons n (range (- n 1))))))
            (subsets (lambda (items)
                       (fold (lambda (item sets)
                               (fold (lambda (set all) (cons (cons item set) all)) sets sets))
                             '(())
                             items))))
     (fold (lambda (set count) (+ count 1)) 0 (subsets (range 14)))))

(do ((round 0 (+ round 1))) ((= round 8))
  (let ((result (evaluate program primitives)))
    (unless (= result 16384)
      (error "wrong result:" result))))
