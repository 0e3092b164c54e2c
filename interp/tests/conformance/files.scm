;;; File ports, load and include (R7RS 4.1.7, 6.13, 6.14).

;; Named after the clock, so that runs side by side do not share it.
(define path
  (string-append (or (get-environment-variable "TMPDIR") "/tmp")
                 "/besom-conformance-"
                 (number->string (exact (round (* (current-second) 1e6))))
                 "-"
                 (number->string (current-jiffy))))
(define (save text) (call-with-output-file path (lambda (port) (write-string text port))))
(define (contents) (call-with-input-file path (lambda (port) (read-string 100 port))))
(define (file-error-from? thunk) (guard (e (#t (file-error? e))) (thunk) 'no-error))

(check (file-exists? path) => #f)
(check (let ((port (open-output-file path)))
         (write '(a "λ") port)
         (close-port port)
         (list (textual-port? port) (file-exists? path)))
       => (#t #t))
(check (let* ((port (open-input-file path)) (datum (read port)) (end (read port)))
         (close-port port)
         (list datum (eof-object? end)))
       => ((a "λ") #t))

(check (begin (save "a long first text") (save "short") (contents)) => "short")
(check (begin (save "") (eof-object? (contents))) => #t)
(check (output-port-open? (call-with-output-file path values)) => #f)
(check (input-port-open? (call-with-input-file path values)) => #f)
(check (call-with-output-file path
         (lambda (port) (write-string "early" port) (flush-output-port port) (contents)))
       => "early")

(check (let ((before (current-output-port)))
         (with-output-to-file path (lambda () (display "one") (newline) (write 'two)))
         (list (eq? before (current-output-port)) (contents)))
       => (#t "one\ntwo"))
(check (with-input-from-file path (lambda () (let ((line (read-line))) (values line (read)))))
       => "one" two)

;; Text is stored as UTF-8.
(check (begin (save "λ\n")
              (call-with-port (open-binary-input-file path)
                (lambda (port) (list (binary-port? port) (read-bytevector 9 port)))))
       => (#t #u8(206 187 10)))
(check (begin (call-with-port (open-binary-output-file path)
                (lambda (port) (write-u8 97 port) (write-bytevector #u8(232 170 158) port)))
              (contents))
       => "a語")

;; Wide characters fall across the edges of any buffer.
(check (let ((text (make-string 6000 #\語)))
         (save text)
         (string=? text (call-with-input-file path read-line)))
       => #t)

(save "(define-syntax twice (syntax-rules () ((_ x) (* 2 x))))\n(define loaded (twice 21))")
(load path)
(check loaded => 42)

(define (evaluate form) (eval form (environment '(scheme base))))
(check (begin (save "(define y 2) (* x y)") (evaluate `(let ((x 4)) (include ,path)))) => 8)
(check (begin (save "(QUOTE Loud)") (evaluate `(include-ci ,path))) => loud)

(check (begin (delete-file path) (file-exists? path)) => #f)
(check (map file-error-from?
            (list (lambda () (delete-file path))
                  (lambda () (open-input-file path))
                  (lambda () (open-binary-input-file path))
                  (lambda () (call-with-input-file path read))
                  (lambda () (open-output-file (string-append path "/inside")))))
       => (#t #t #t #t #t))
(check-error (load path))

(finish)
