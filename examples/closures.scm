;;; A closure keeps its variables alive for as long as it lives itself, and no longer.
;;;
;;;     besom --stats examples/closures.scm [COUNT]

(import (scheme base) (scheme process-context) (scheme write))

(define count
  (let* ((arguments (cdr (command-line)))
         (size (if (null? arguments) 2000000 (string->number (car arguments)))))
    (if (and (exact-integer? size) (positive? size))
        size
        (error "COUNT must be a positive integer:" (car arguments)))))

(define (say . items)
  (for-each display items)
  (newline))

;; The balance outlives the call that made it, and only the closure can reach it.
(define (make-account balance)
  (lambda (amount)
    (set! balance (+ balance amount))
    balance))

(define savings (make-account 0))

(do ((n 1 (+ n 1))) ((> n count))
  (let ((wallet (make-account n)))
    (savings (wallet n))))

(say count " wallets came and went, and left savings of " (savings 0))

;; Each link of this chain is alive only through the closure that wraps it.
(define (then-add n earlier)
  (lambda (total) (earlier (+ total n))))

(define chain
  (do ((n 1 (+ n 1))
       (chain (lambda (total) total) (then-add n chain)))
      ((> n count) chain)))

(say "a chain of " count " closures adds up to " (chain 0))
