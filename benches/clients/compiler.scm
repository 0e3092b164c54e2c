;; Guile's optimising compiler, on one of its own modules.
(use-modules (system base compile) (rnrs bytevectors))

(define (compile-port port)
  (read-and-compile port #:to 'bytecode #:env (make-fresh-user-module) #:opts '(#:to-file? #t)))

(display (bytevector-length (call-with-input-file (%search-load-path (getenv "SIZE")) compile-port)))
(newline)
