;;; Record types (R7RS 5.5).

(define-record-type tool (make-tool name weight) tool?
  (name tool-name)
  (weight tool-weight set-tool-weight!)
  (owner tool-owner set-tool-owner!))
(define-record-type <span> (span end start) span? (start span-start) (end span-end))
(define-record-type nothing (make-nothing) nothing?)

(define rake (make-tool 'rake 3))
(check (list (tool-name rake) (tool-weight rake)) => (rake 3))
(check (begin (set-tool-weight! rake 4) (tool-weight rake)) => 4)
(check (begin (set-tool-owner! rake "shed") (tool-owner rake)) => "shed")
(check (let ((s (span 9 2))) (list (span-start s) (span-end s))) => (2 9))
(check (nothing? (make-nothing)) => #t)

;; The procedures are ordinary values.
(check (map tool-weight (map make-tool '(a b) '(1 2))) => (1 2))
(check (span-end (apply span '(5 1))) => 5)

;; A record type is distinct from every other type.
(check (map tool? (list rake (span 1 0) (vector 'tool 1 2) '(tool) 'tool 0 car))
       => (#t #f #f #f #f #f #f))
(check (map (lambda (type?) (type? rake))
            (list boolean? bytevector? char? eof-object? null? number? pair? port? procedure?
                  string? symbol? vector?))
       => (#f #f #f #f #f #f #f #f #f #f #f #f))
(check (list (eqv? rake rake) (eqv? (span 1 0) (span 1 0))) => (#t #f))

;; Each evaluation of a definition makes a new type.
(define (fresh-type)
  (define-record-type box (make-box value) box? (value unbox))
  (cons make-box box?))
(check (let ((a (fresh-type)) (b (fresh-type)))
         (list ((cdr a) ((car a) 1)) ((cdr a) ((car b) 1))))
       => (#t #f))

;; Field names do not capture the other names of the definition.
(check (let ()
         (define-record-type entry (make-entry list value) entry?
           (list entry-list)
           (value value set-value!))
         (define e (make-entry 1 2))
         (set-value! e 3)
         (list (entry-list e) (value e)))
       => (1 3))

(define-syntax define-wrapper
  (syntax-rules ()
    ((_ wrap unwrap) (define-record-type wrapper (wrap inside) wrapper? (inside unwrap)))))
(check (let () (define-wrapper seal unseal) (unseal (seal 'letter))) => letter)

(check-error (tool-name (span 1 0)))
(check-error (tool-name (vector 'tool 'rake 3 #f)))
(check-error (set-tool-weight! 5 1))
(check-error (apply make-tool '(rake)))

(finish)
