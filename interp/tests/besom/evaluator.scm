;;; A plain evaluator for the forms that the property test of the compiler makes.

(define (mix a b c) (+ a (* 3 b) (* 7 c)))

(define (extend names values scope) (append (map cons names values) scope))

(define (evaluate form scope)
  (define (value-of form) (evaluate form scope))
  (cond ((symbol? form) (cond ((assq form scope) => cdr) (else (eval form))))
        ((not (pair? form)) form)
        ((assq (car form) special-forms) => (lambda (entry) (apply (cdr entry) scope (cdr form))))
        (else (apply (value-of (car form)) (map value-of (cdr form))))))

(define (evaluate-body forms scope)
  (let* ((definition? (lambda (form) (and (pair? form) (eq? (car form) 'define))))
         (names (map (lambda (form) (and (definition? form) (caadr form))) forms))
         (scope (extend names names scope)))
    (car (reverse (map (lambda (form) (evaluate form scope)) forms)))))

(define (procedure scope names . body)
  (lambda values (evaluate-body body (extend names values scope))))

(define (rewriting rule)
  (lambda (scope . operands) (evaluate (apply rule operands) scope)))

(define special-forms
  `((lambda . ,procedure)
    (if . ,(lambda (scope test yes no) (evaluate (if (evaluate test scope) yes no) scope)))
    (set! . ,(lambda (scope name form) (set-cdr! (assq name scope) (evaluate form scope))))
    (define . ,(rewriting (lambda (header body) `(set! ,(car header) (lambda ,(cdr header) ,body)))))
    (and . ,(rewriting (lambda (a b) `(if ,a ,b #f))))
    (or . ,(rewriting (lambda (a b) `(let ((first ,a)) (if first first ,b)))))
    (cond . ,(rewriting (lambda (a b c) `(if ,@a (if ,@b ,(cadr c))))))
    (case . ,(rewriting (lambda (key a b c)
                          `(let ((key ,key))
                             (if (= key 0) ,(cadr a) (if (= key 1) (,(caddr b) key) ,(cadr c)))))))
    (quasiquote . ,(rewriting (lambda (parts)
                                `(cons ,(cadar parts) (append ,(cadadr parts) (list ,@(cdaddr parts)))))))
    (let* . ,(rewriting (lambda (bindings . body)
                          `(let (,(car bindings)) (let ,(cdr bindings) ,@body)))))
    (do . ,(rewriting (lambda (steps exit)
                        `(let turn ,steps (if ,@exit (turn ,@(map caddr steps)))))))
    (let . ,(rewriting (lambda (first . rest)
                         (if (symbol? first)
                             `((let () (define (,first ,@(map car (car rest))) ,(cadr rest)) ,first)
                               ,@(map cadr (car rest)))
                             `((lambda ,(map car first) ,@rest) ,@(map cadr first))))))))

;; Prints the form if the two disagree, in tail position or out of it.
(define (compare form)
  (let ((expected (evaluate form (extend '(a b c) '(5 -7 11) '()))))
    (unless (and (= expected ((eval `(lambda (a b c) ,form)) 5 -7 11))
                 (= expected (((eval `(lambda (a c) (lambda (b) (+ 0 ,form)))) 5 11) -7)))
      (write form))))
