;;; Binding, iteration and definitions (R7RS 4.2.2, 4.2.4, 5.3).

(check (let () 1) => 1)
(check (let ((a 1) (b 2)) (let ((a b) (b a)) (list a b))) => (2 1))
(check (let ((a 1) (b 2)) (let* ((a b) (b a)) (list a b))) => (2 2))
(check (let* ((a 1) (get (lambda () a)) (a (+ a 1))) (list a (get))) => (2 1))
(check (let* () (define a 3) a) => 3)
(check (+ 1 (let ((a 2)) (* a (let ((b 3)) (+ a b)))) 4) => 15)

(check (letrec ((ping (lambda (n) (if (= n 0) 'ping (pong (- n 1)))))
                (pong (lambda (n) (if (= n 0) 'pong (ping (- n 1))))))
         (list (ping 10) (ping 7)))
       => (ping pong))
(check (letrec ((pair (cons 1 (lambda () pair)))) (eq? pair ((cdr pair)))) => #t)
(check (letrec ((f (lambda () 1)) (g (lambda () (f)))) (set! f (lambda () 2)) (g)) => 2)
(check (letrec* ((a 2) (double (lambda () (* a 2))) (b (double))) (list a b)) => (2 4))
(check (notes (lambda (note) (letrec* ((a (note 1)) (b (note 2))) (note 3)))) => (1 2 3))
(check (letrec ((a 1)) (define a 2) a) => 2)

(check (let-values (((a b) (values 1 2)) ((c) 3) (() (values))) (list a b c)) => (1 2 3))
(check (let-values (((a . rest) (values 1 2 3)) (all (values 4 5))) (list a rest all))
       => (1 (2 3) (4 5)))
(check (let ((a 'outer)) (let-values (((a) 'inner) ((b) a)) b)) => outer)
(check (let ((a 'outer)) (let*-values (((a) 'inner) ((b) a)) b)) => inner)
(check (let*-values (((a b) (values 1 2)) ((a b) (values b a))) (list a b)) => (2 1))
(check (list (let-values () 1) (let*-values () 2)) => (1 2))

;; Named let. Its name is not in scope for the initial values.
(check (let count ((n 3) (seen '())) (if (= n 0) seen (count (- n 1) (cons n seen)))) => (1 2 3))
(check (let sum ((n 4)) (if (= n 0) 0 (+ n (sum (- n 1))))) => 10)
(check (let ((f -)) (let f ((n (f 1))) n)) => -1)
(check (let name ((name 5)) name) => 5)
(check (let swap ((a 1) (b 2) (n 3)) (if (= n 0) (list a b) (swap b a (- n 1)))) => (2 1))
(check ((let self ((n 0)) (if (= n 0) self n)) 9) => 9)
(check (let again ((n 0)) (set! again list) (again n)) => (0))
(check (let rows ((i 0) (cells '()))
         (if (= i 2)
             (reverse cells)
             (let columns ((j 0) (cells cells))
               (if (= j 2) (rows (+ i 1) cells) (columns (+ j 1) (cons (cons i j) cells))))))
       => ((0 . 0) (0 . 1) (1 . 0) (1 . 1)))

;; do
(check (do ((i 0 (+ i 1)) (sum 0 (+ sum i))) ((= i 5) 'ignored sum)) => 10)
(check (do ((v (make-vector 3)) (i 0 (+ i 1))) ((= i 3) v) (vector-set! v i (- i))) => #(0 -1 -2))
(check (do ((a 0 b) (b 1 (+ a b))) ((> a 20) a)) => 21)
(check (notes (lambda (note) (do ((i 0 (+ i 1))) ((> i 4)) (note i) (set! i (+ i 1))))) => (0 2 4))
(check (do () (#t 'at-once)) => at-once)

;; Each turn of a loop binds fresh locations.
(define (call-all thunks) (map (lambda (thunk) (thunk)) thunks))
(check (do ((i 0 (+ i 1)) (all '() (cons (lambda () i) all))) ((= i 3) (call-all all))) => (2 1 0))
(check (let loop ((i 0) (all '()))
         (if (= i 3)
             (call-all all)
             (loop (+ i 1) (cons (lambda () (set! i (* i 10)) i) all))))
       => (20 10 0))

;; Top-level definitions.
(define (uses-later) (defined-later 2))
(define (defined-later x) (* x 21))
(check (uses-later) => 42)
(define (defined-later x) (- x))
(check (uses-later) => -2)
(define (gather . all) all)
(check (gather 1 2) => (1 2))
(begin (define spliced-a 1) (begin (define spliced-b (+ spliced-a 1))))
(check (list spliced-a spliced-b) => (1 2))
(define-values (whole left-over) (floor/ 17 5))
(define-values (head . tail) (values 1 2 3))
(define-values everything (values 4 5))
(define-values () (values))
(check (list whole left-over head tail everything) => (3 2 1 (2 3) (4 5)))

;; Internal definitions are a letrec* over the whole body.
(check (let () (define a 1) (define (get) b) (define b (+ a 1)) (get)) => 2)
(check (let ((x 'outer)) (let () (define (get) x) (define x 'inner) (get))) => inner)
(check (begin (let () (define whole 'local) whole) whole) => 3)
(check ((lambda (x) (define x 2) x) 1) => 2)
(check (let () (begin (define a 1) (begin (define b 2))) (+ a b)) => 3)
(check (let () (define-values (a b . c) (values 1 2 3)) (define d (+ a b)) (list c d)) => ((3) 3))

;; A program may define a name that the library also has, without disturbing the library.
(define (list-tail . ignored) 'mine)
(define (assv . ignored) 'mine)
(check (list (list-tail '(a b) 1) (assv 1 '()) (list-ref '(a b) 1)) => (mine mine b))

(finish)
