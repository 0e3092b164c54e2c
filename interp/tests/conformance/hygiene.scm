;;; Hygiene and the scope of macros (R7RS 4.3, 5.4).

;; A binding that a macro introduces captures none of the user's names.
(define-syntax exchange!
  (syntax-rules () ((_ a b) (let ((held a)) (set! a b) (set! b held)))))
(check (let ((held 1) (other 2)) (exchange! held other) (list held other)) => (2 1))
(define-syntax repeat
  (syntax-rules ()
    ((_ n body) (let loop ((i 0)) (when (< i n) body (loop (+ i 1)))))))
(check (notes (lambda (loop) (let ((i 'mine)) (repeat 2 (loop i))))) => (mine mine))
(check (notes (lambda (note) (repeat 2 (repeat 2 (note 'x))))) => (x x x x))
(check (let-syntax ((both (syntax-rules () ((_ name) (lambda (name x) (list name x))))))
         ((both x) 1 2))
       => (1 2))

;; Each expansion introduces names of its own.
(define-syntax bind-each
  (syntax-rules ()
    ((_ () (name value) ...) (let ((name value) ...) (list name ...)))
    ((_ (first rest ...) bound ...) (bind-each (rest ...) bound ... (temporary first)))))
(check (bind-each (1 2 3)) => (1 2 3))

;; A free name in a template means what it meant where the macro was defined.
(check (let ((let 1) (set! 2)) (exchange! let set!) (list let set!)) => (2 1))
(check (notes (lambda (note) (let ((+ -) (< #f) (when #f)) (repeat 2 (note (+ 1)))))) => (-1 -1))
(check (let ((place 'definition))
         (let-syntax ((where (syntax-rules () ((_) place))))
           (let ((place 'use)) ((lambda () (list place (where)))))))
       => (use definition))
(check (let ((total 0))
         (let-syntax ((add! (syntax-rules () ((_ n) (set! total (+ total n))))))
           (let ((total 5)) (add! total) (add! total)))
         total)
       => 10)
(define-syntax call-helper (syntax-rules () ((_) (helper))))
(define (helper) 'global)
(check (let ((helper (lambda () 'local))) (call-helper)) => global)

;; The built-in derived forms are hygienic too.
(check (let ((if #f) (let #f) (temp 1) (x 2) (t 3)) (or #f (and temp x t))) => 3)
(check (let ((memv #f) (eqv? #f) (key 'mine)) (case 2 ((1 2) key) (else 'no))) => mine)
(check (let ((loop 'mine) (begin #f) (letrec #f)) (do ((i 0 (+ i 1))) ((= i 2) loop))) => mine)
(check (let ((cons #f) (append #f) (list #f) (list->vector #f)) `(1 ,@'(2) #(,cons)))
       => (1 2 #(#f)))
(check (let ((call-with-values #f) (lambda #f)) (let-values (((a b) (values 1 2))) b)) => 2)
(check (let ((call/cc #f) (with-exception-handler #f) (cond #f)) (guard (e (#t e)) (raise 1))) => 1)

;; A literal matches a name with the same binding, whatever it is spelled like.
(define-syntax else? (syntax-rules (else) ((_ else) #t) ((_ other) #f)))
(check (list (else? else) (else? other) (let ((else 1)) (else? else))) => (#t #f #f))
(define-syntax pass-else (syntax-rules () ((_) (else? else))))
(check (let ((else 1)) (pass-else)) => #t)
(define-syntax choose (syntax-rules () ((_ test a b) (cond (test a) (else b)))))
(check (let ((else #f)) (choose #f 1 2)) => 2)
(check (let ((mark 1))
         (let-syntax ((mark? (syntax-rules (mark) ((_ mark) #t) ((_ other) #f))))
           (list (mark? mark) (let ((mark 2)) (mark? mark)))))
       => (#t #f))

;; A pattern variable and a literal that only look alike stay apart.
(check (let-syntax ((outer (syntax-rules ()
                             ((_ given)
                              (let-syntax ((inner (syntax-rules (given)
                                                    ((_ x) 'variable)
                                                    ((_ y) 'literal))))
                                (inner z))))))
         (outer x))
       => variable)

;; Introduced names are plain symbols once they are data.
(define-syntax introduced
  (syntax-rules () ((_ x) (list 'a '(b . #(c)) #(d) `(e ,x) (case 'f ((f) 'g) (else 'h))))))
(check (introduced 1) => (a (b . #(c)) #(d) (e 1) g))
(check (eq? (car (introduced 1)) 'a) => #t)

;; let-syntax is not recursive; letrec-syntax is.
(define-syntax which (syntax-rules () ((_) 'outer)))
(check (let-syntax ((which (syntax-rules () ((_) (list 'inner (which)))))) (which))
       => (inner outer))
(check (let-syntax ((which (syntax-rules () ((_) 'inner))) (ask (syntax-rules () ((_) (which)))))
         (ask))
       => outer)
(check (letrec-syntax ((even-length? (syntax-rules () ((_) #t) ((_ a b ...) (odd-length? b ...))))
                       (odd-length? (syntax-rules () ((_) #f) ((_ a b ...) (even-length? b ...)))))
         (list (even-length? a b c d) (even-length? a b c)))
       => (#t #f))

;; Variables and keywords shadow each other.
(check (let ((which (lambda () 'variable))) (which)) => variable)
(check (let () (define (which) 'defined) (which)) => defined)
(check (let ((f car)) (let-syntax ((f (syntax-rules () ((_ x) 'x)))) (f (1 2)))) => (1 2))
(check (let-syntax ((if (syntax-rules () ((_ a b c) (if a c b))))) (if #t 1 2)) => 2)
(check (which) => outer)

;; Definitions in a body.
(check (let ()
         (define-syntax later (syntax-rules () ((_) (defined-below))))
         (define (use) (later))
         (define (defined-below) 'found)
         (use))
       => found)
(define-syntax define-counter
  (syntax-rules ()
    ((_ name) (begin (define count 0) (define (name) (set! count (+ count 1)) count)))))
(check (let ()
         (define count 'mine)
         (define-counter tick)
         (define-counter tock)
         (tick)
         (tick)
         (list (tick) (tock) count))
       => (3 1 mine))
(check (let ((x 'outer))
         (define-syntax define-x (syntax-rules () ((_) (define x 'introduced))))
         (define-x)
         x)
       => outer)

;; A macro that a macro defines keeps both environments.
(define-syntax define-getter
  (syntax-rules ()
    ((_ name value)
     (begin (define hidden value) (define-syntax name (syntax-rules () ((_) hidden)))))))
(define-getter get-answer 42)
(check (let ((hidden 0)) (get-answer)) => 42)
(check (let () (define-getter a 1) (define-getter b 2) (list (a) (b))) => (1 2))

;; Top-level definitions from one expansion see each other, in either order.
(define-syntax define-relay
  (syntax-rules () ((_ name) (begin (define (name) (relay)) (define (relay) 'relayed)))))
(check (let () (define-relay start) (start)) => relayed)

(finish)
