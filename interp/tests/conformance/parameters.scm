;;; Dynamic bindings (R7RS 4.2.6).

(define depth (make-parameter 0))
(define label (make-parameter 'start symbol->string))
(define doubled (make-parameter 1 (lambda (n) (* n 2))))
(define (current-depth) (depth))

(check (list (depth) (label) (procedure? depth)) => (0 "start" #t))
(check (parameterize () 1) => 1)
(check (parameterize ((depth 1) (label 'in)) (list (current-depth) (label))) => (1 "in"))
(check (parameterize ((depth 1)) (list (depth) (parameterize ((depth 2)) (depth)) (depth)))
       => (1 2 1))
(check ((parameterize ((depth 1)) (lambda () (depth)))) => 0)
(check (parameterize (((car (list depth)) 4)) (define seen (depth)) seen) => 4)
(check (parameterize ((depth 1)) (values (depth) 2)) => 1 2)

;; Every value is computed before any is bound.
(check (parameterize ((depth 10) (doubled (depth))) (doubled)) => 0)

;; The converter applies to each new value once, and not to a value that is restored.
(check (let ((inside (parameterize ((doubled 5)) (doubled)))) (list inside (doubled))) => (10 2))
(check (begin (guard (e (#t #f)) (parameterize ((depth 1) (label 5)) #t)) (depth)) => 0)

;; The binding follows control out and in again.
(check (begin (call/cc (lambda (out) (parameterize ((depth 1)) (out #f)))) (depth)) => 0)
(check (notes (lambda (note)
                (let ((again #f) (turns 0))
                  (parameterize ((doubled 3))
                    (call/cc (lambda (k) (set! again k)))
                    (note (doubled)))
                  (note (doubled))
                  (set! turns (+ turns 1))
                  (when (< turns 2) (again #f)))))
       => (6 2 6 2))

;; A handler runs where the raise is; a guard clause runs where the guard is.
(check (with-exception-handler
        (lambda (e) (depth))
        (lambda () (parameterize ((depth 1)) (raise-continuable 'e))))
       => 1)
(check (guard (e (#t (depth))) (parameterize ((depth 1)) (raise 'e))) => 0)

;; The thunks of dynamic-wind run with the parameters of their dynamic-wind.
(check (notes (lambda (note)
                (call/cc
                 (lambda (out)
                   (parameterize ((depth 1))
                     (dynamic-wind (lambda () (note (depth)))
                                   (lambda () (parameterize ((depth 2)) (out #f)))
                                   (lambda () (note (depth)))))))))
       => (1 1))

;; The current ports are parameters.
(check (output-of (lambda (port)
                    (parameterize ((current-output-port port))
                      (display "a") (write "b") (write-char #\c) (write-string "d") (newline))))
       => "a\"b\"cd\n")
(check (output-of (lambda (port)
                    (parameterize ((current-error-port port)) (display 1 (current-error-port)))))
       => "1")
(check (parameterize ((current-input-port (open-input-string "(a) bcde\nf")))
         (let* ((datum (read)) (space (read-char)) (next (peek-char)) (two (read-string 2)))
           (list datum space next two (read-line))))
       => ((a) #\space #\b "bc" "de"))

(finish)
