;;; The pattern language of syntax-rules (R7RS 4.3.2).

(define-syntax shape
  (syntax-rules (to)
    ((_) 'nothing)
    ((_ 1) 'one)
    ((_ "one") 'string)
    ((_ #\1) 'char)
    ((_ #f) 'false)
    ((_ ()) 'empty)
    ((_ #(a)) '(vector a))
    ((_ (a . b)) '(pair a b))
    ((_ a to b) '(range a b))
    ((_ _ _) 'two)
    ((_ . rest) '(other . rest))))
(check (list (shape) (shape 1) (shape "one") (shape #\1) (shape #f) (shape ()))
       => (nothing one string char false empty))
(check (list (shape 1.0) (shape #(x)) (shape #(x y))) => ((other 1.0) (vector x) (other #(x y))))
(check (list (shape (x)) (shape (x y z)) (shape (x . y)))
       => ((pair x ()) (pair x (y z)) (pair x y)))
(check (list (shape 1 to 2) (shape 1 from 2) (shape 1 2)) => ((range 1 2) (other 1 from 2) two))

;; (rewrite PATTERN TEMPLATE . INPUT) is TEMPLATE, quoted, after PATTERN has matched INPUT.
(define-syntax rewrite
  (syntax-rules ()
    ((_ pattern template . input)
     (let-syntax ((rule (syntax-rules () ((_ . pattern) 'template) ((_ . other) 'no-match))))
       (rule . input)))))

;; An ellipsis can be followed by more patterns, and by a dotted tail.
(check (rewrite (a ...) (a ... end)) => (end))
(check (rewrite (a ... z) (z a ...) 1 2 3) => (3 1 2))
(check (rewrite (a b ... y z) (a (b ...) y z) 1 2 3) => (1 () 2 3))
(check (rewrite (a b ... y z) matched 1 2) => no-match)
(check (rewrite ((a ... . tail)) ((a ...) tail) (1 2 . 3)) => ((1 2) 3))
(check (rewrite ((a ... . tail)) ((a ...) tail) (1 2)) => ((1 2) ()))
(check (rewrite ((a ... z . tail)) (z tail) (1 2 3 . 4)) => (3 4))
(check (rewrite ((a ...)) matched (1 . 2)) => no-match)
(check (rewrite (#(a b ... z)) #(z b ... a) #(1 2 3 4)) => #(4 2 3 1))
(check (rewrite ((a b) ...) matched (1 2) (3)) => no-match)
(check (rewrite (_ ... z) z 1 2 3) => 3)
(check (rewrite ((a ...) z) (a ... . z) (1 2) 3) => (1 2 . 3))
(check (rewrite ((a ...) z) (a ... . z) () 3) => 3)

;; Ellipses nest, and a variable from outside one is repeated inside it.
(check (rewrite ((a b) ...) ((a ...) (b ...)) (1 2) (3 4)) => ((1 3) (2 4)))
(check (rewrite ((a b) ...) ((a ...) (b ...))) => (() ()))
(check (rewrite ((a ...) (b ...)) ((a . b) ...) (1 2) (3 4)) => ((1 . 3) (2 . 4)))
(check (rewrite (k a ...) ((k a a) ...) x 1 2) => ((x 1 1) (x 2 2)))
(check (rewrite ((a b ...) ...) ((b ... a) ...) (1 2 3) (4) (5 6)) => ((2 3 1) (4) (6 5)))
(check (rewrite ((a ...) ...) (a ... ...) (1 2) () (3)) => (1 2 3))
(check (rewrite (((a ...) ...) ...) ((a ... ...) ...) ((1) (2 3)) ((4))) => ((1 2 3) (4)))
(check (rewrite ((a ...) (b ...)) ((a b ...) ...) (x y) (1 2)) => ((x 1 2) (y 1 2)))

;; (... TEMPLATE) takes the ellipses in TEMPLATE literally.
(check (rewrite (a) (a (... ...)) 1) => (1 ...))
(check (rewrite (a) (... (a ... a)) 1) => (1 ... 1))
(define-syntax define-lister
  (syntax-rules ()
    ((_ name first ...)
     (define-syntax name
       (syntax-rules () ((_ rest (... ...)) (list first ... rest (... ...))))))))
(define-lister after-two 1 2)
(check (after-two 3 4) => (1 2 3 4))

;; The ellipsis can be renamed, and both it and the underscore can be literals.
(define-syntax dots (syntax-rules etc () ((_ a etc) '((a ...) etc))))
(check (dots 1 2) => ((1 ...) (2 ...)))
(define-syntax blank? (syntax-rules (_) ((blank? _) #t) ((blank? other) #f)))
(check (list (blank? _) (blank? x)) => (#t #f))
(check (rewrite (_) _ 1) => _)

;; The keyword's own place in a pattern is not matched.
(define-syntax ignore-head (syntax-rules () ((anything a) '(anything a))))
(check (ignore-head 1) => (anything 1))

;; Macros recurse, and expand into definitions.
(define-syntax backwards
  (syntax-rules ()
    ((_ () done ...) (done ...))
    ((_ (a b ...) done ...) (backwards (b ...) a done ...))))
(check (backwards (1 10 -)) => 9)
(define-syntax define-all
  (syntax-rules () ((_ (name value) ...) (begin (define name value) ...))))
(define-all (north 0) (east 90))
(check (list north east) => (0 90))
(check (let () (define-all (a 1) (b (+ a 1))) (define c 3) (list a b c)) => (1 2 3))

;; An operand is evaluated as often as the template says.
(define-syntax second-twice (syntax-rules () ((_ a b) (begin b b))))
(check (notes (lambda (note) (second-twice (note 1) (note 2)))) => (2 2))

(define (evaluate form) (eval form (environment '(scheme base))))
(check-error (evaluate '(let-syntax ((m (syntax-rules () ((_ a) a)))) (m 1 2))))
(check-error (evaluate '(let-syntax ((m (syntax-rules () ((_ a) (syntax-error "bad" a))))) (m 1))))
(check (let-syntax ((m (syntax-rules () ((_) 'fine) ((_ a) (syntax-error "bad" a))))) (m)) => fine)

;; Where ... is bound, it is an ordinary name.
(check (let ((... 0))
         (let-syntax ((m (syntax-rules () ((_ a ...) (list ... a)) ((_ . rest) 'other))))
           (list (m 1 2) (m 1 2 3))))
       => ((2 1) other))

(finish)
