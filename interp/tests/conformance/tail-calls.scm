;;; Tail positions (R7RS 3.5).
;;;
;;; A long loop proves little where the stack can grow deep, so this file watches frames instead.
;;; Each turn of a short loop holds a fresh token in its frame. After the last turn, weak boxes
;;; tell whether the earlier frames are still there.

(define turns 24)

(define (stack-use turn)
  (define boxes '())
  (define (next previous)
    (if (< (length boxes) turns)
        (let ((token (list 'token)))
          (set! boxes (cons (make-weak-box token) boxes))
          (turn next token))
        (begin (gc)
               (do ((rest boxes (cdr rest))
                    (alive 0 (if (weak-box-value (car rest)) (+ alive 1) alive)))
                   ((null? rest) (if (< (* 2 alive) turns) 'constant 'growing))))))
  (next #f))

(define-syntax check-stack
  (syntax-rules (=>)
    ((_ (next token) form => use) (check (stack-use (lambda (next token) form)) => use))))

;; The probe does see a call that is not in tail position. It would go blind, and this check fail,
;; if frames dropped their dead variables.
(check-stack (next t) (car (list (next t))) => growing)

(check-stack (next t) (next t) => constant)
(check-stack (next t) (if t (next t)) => constant)
(check-stack (next t) (if (not t) #f (next t)) => constant)
(check-stack (next t) (begin (car t) (next t)) => constant)
(check-stack (next t) (and t (next t)) => constant)
(check-stack (next t) (or (not t) (next t)) => constant)
(check-stack (next t) (when t (unless (not t) (next t))) => constant)
(check-stack (next t) (cond (t (cond ((not t) #f) (else (next t))))) => constant)
(check-stack (next t) (cond (t => next)) => constant)
(check-stack (next t) (case (car t) ((token) (case t ((1) #f) (else (next t))))) => constant)
(check-stack (next t) (case t (else => next)) => constant)
(check-stack (next t) (let ((a t)) (let* ((b a)) (letrec ((c b)) (letrec* ((d c)) (next d)))))
             => constant)
(check-stack (next t) (let () (define a t) (next a)) => constant)
(check-stack (next t) (let loop ((n 1)) (if (= n 0) (next t) (loop 0))) => constant)
(check-stack (next t) (do ((n 0 (+ n 1))) ((= n 1) (next t))) => constant)
(check-stack (next t) (let-values (((a b) (values t t))) (let*-values (((c) a)) (next c)))
             => constant)
(check-stack (next t) (let-syntax () (letrec-syntax () (next t))) => constant)
(check-stack (next t) ((case-lambda (() #f) ((a . rest) (next a))) t t) => constant)

;; These procedures call their argument in tail position.
(check-stack (next t) (apply next (list t)) => constant)
(check-stack (next t) (call/cc (lambda (k) (next t))) => constant)
(check-stack (next t) (call-with-values (lambda () t) next) => constant)
(check-stack (next t) (eval `(',next ',t) (environment '(scheme base))) => constant)

(finish)
