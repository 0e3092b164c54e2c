;;; Raising and handling (R7RS 4.2.7, 6.11).

(define (caught thunk) (guard (e (#t e)) (thunk)))

;; Handlers.
(check (with-exception-handler list (lambda () (values 1 2))) => 1 2)
(check (with-exception-handler (lambda (e) (* e 2))
                               (lambda () (+ (raise-continuable 1) (raise-continuable 10))))
       => 22)
(check (with-exception-handler (lambda (e) (values e e)) (lambda () (raise-continuable 1))) => 1 1)
(check (call/cc (lambda (k) (with-exception-handler k (lambda () (+ 1 (raise 'up)))))) => up)

;; A handler runs with the handler outside it installed, and is gone once its thunk is left.
(define (tagging tag thunk)
  (with-exception-handler (lambda (e) (list tag e)) thunk))
(check (tagging 'outer
                (lambda ()
                  (with-exception-handler (lambda (e) (raise-continuable (list 'inner e)))
                                          (lambda () (raise-continuable 1)))))
       => (outer (inner 1)))
(check (tagging 'outer (lambda () (tagging 'inner list) (raise-continuable 1))) => (outer 1))
(check (tagging 'outer (lambda () (call/cc (lambda (k) (tagging 'inner k))) (raise-continuable 1)))
       => (outer 1))
(check (let ((step (tagging 'inner (lambda () (or (call/cc values) (raise-continuable 1))))))
         (if (procedure? step) (step #f) step))
       => (inner 1))

;; A handler that returns from raise or error causes a second exception, outside itself.
(check (notes (lambda (note)
                (guard (e (#t (note 'outer)))
                  (with-exception-handler note (lambda () (raise 'first) (note 'continued))))))
       => (first outer))
(check-error (with-exception-handler list (lambda () (error "not continuable"))))

;; A handler runs before any unwinding; a guard clause runs after it.
(define (raise-inside note)
  (dynamic-wind (lambda () (note 'in)) (lambda () (raise-continuable 'e)) (lambda () (note 'out))))
(check (notes (lambda (note) (with-exception-handler note (lambda () (raise-inside note)))))
       => (in e out))
(check (notes (lambda (note) (guard (e (#t (note e))) (raise-inside note)))) => (in out e))

;; guard takes the clauses of cond.
(check (guard (e (#f 1)) (define x 2) (values x 3)) => 2 3)
(check (guard (e ((string? e) 'string) ((symbol? e) 'ignored 'symbol)) (raise 'a)) => symbol)
(check (guard (e ((string? e) 'string) (else (list e))) (raise 1)) => (1))
(check (guard (e ((memv 2 e) => cadr)) (raise '(1 2 3))) => 3)
(check (guard (e ((memv 2 e))) (raise '(1 2 3))) => (2 3))
(check (guard (e (else (values e e))) (raise #f)) => #f #f)
(check (let ((object (list 1))) (eq? object (caught (lambda () (raise object))))) => #t)
(check (let ((e 'mine)) (guard (e (#f #f)) e)) => mine)
(check (caught (lambda () (guard (e (#t (raise (list 'again e)))) (raise 1)))) => (again 1))
(check (caught (lambda () (dynamic-wind list (lambda () (raise 1)) (lambda () (raise 2))))) => 2)
(check (map (lambda (x) (guard (e (#t 'bad)) (car x))) '((1) 2 (3))) => (1 bad 3))

;; With no clause that applies, guard goes back to the raise and raises again, continuably.
(check (guard (e ((number? e) 'outer)) (guard (e ((string? e) 'inner)) (raise 1))) => outer)
(check (with-exception-handler (lambda (e) 10)
                               (lambda () (guard (e (#f 0)) (+ 1 (raise-continuable 'e)))))
       => 11)
(check (notes (lambda (note)
                (guard (e (#t (note 'outer)))
                  (guard (e ((begin (note 'test) #f) 'inner))
                    (raise-inside note)))))
       => (in out test in out outer))

;; Error objects.
(define (parts e) (list (error-object? e) (error-object-message e) (error-object-irritants e)))
(check (parts (caught (lambda () (error "no bristles:" 1 '(a) "s"))))
       => (#t "no bristles:" (1 (a) "s")))
(check (parts (caught (lambda () (error "plain")))) => (#t "plain" ()))
(check (map error-object? '(a "text" 1 (error) #f)) => (#f #f #f #f #f))
(check (map (lambda (e) (list (read-error? e) (file-error? e)))
            (list 'symbol
                  (caught (lambda () (error "plain")))
                  (caught (lambda () (read (open-input-string "(1"))))
                  (caught (lambda () (open-input-file "no/such/file")))))
       => ((#f #f) (#f #f) (#t #f) (#f #t)))

;; The report lets a mistake go unnoticed. Here each raises an error object.
(check (let ((e (caught (lambda () (vector-ref '() 0)))))
         (list (string? (error-object-message e)) (list? (error-object-irritants e))))
       => (#t #t))
(check-error no-such-variable)
(check-error (set! no-such-variable 1))
(check-error ("not a procedure"))
(check-error ((lambda (a) a)))
(check-error ((lambda (a) a) 1 2))
(check-error ((lambda (a b . rest) a) 1))
(check-error (apply cons '(1)))
(check-error (+ 1 'a))
(check-error (< 1 "2"))
(check-error (symbol->string "a"))
(check-error (char-upcase 1))
(check-error (map car 5))

(finish)
