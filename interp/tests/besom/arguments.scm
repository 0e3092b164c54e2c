;;; Calls procedures with arguments of every type, both by name and through apply.

(define-record-type point (make-point x) point? (x point-x))

;; Made afresh each time, since a call may change or close its arguments.
(define makers
  (let-syntax ((thunks (syntax-rules () ((_ form ...) (vector (lambda () form) ...)))))
    (thunks 0 1 2 -1 255 (expt 2 61) (- (expt 2 61)) (expt 10 30) -2/3 1.5 -0.0 1e300 +inf.0 +nan.0
            #t #f #\a #\x10ffff 'a (string) (string #\λ #\1) '() (list 1 2) (cons 1 2)
            (list (cons 'a 1)) (list #\a) (vector) (vector 1 #\a) (bytevector) (bytevector 200 1)
            list (lambda () 0) (make-parameter 0) (delay 0) (make-point 0) point (make-hash-table)
            (make-weak-box 0) (environment) (eof-object) (values) (if #f #f)
            (open-input-string "a (") (open-input-bytevector (bytevector 1))
            (open-output-string) (open-output-bytevector))))

(define (arguments choices shift)
  (map (lambda (choice) ((vector-ref makers (modulo (+ choice shift) (vector-length makers)))))
       choices))

(define (attempt thunk)
  (parameterize ((current-output-port (open-output-string)))
    (guard (e (#t (write e)))
      (write (thunk)))))

(define (call-all names choice-lists)
  (for-each
   (lambda (name)
     (for-each
      (lambda (choices)
        (attempt (lambda () (apply (eval name) (arguments choices 0))))
        (attempt (lambda () (eval (cons name (map (lambda (x) `',x) (arguments choices 7)))))))
      choice-lists))
   names)
  (display "done"))
