;;; Quasiquotation (R7RS 4.2.8).

(define n 5)
(define items '(a b))

(check (list `n `,n `() `7 `"s") => (n 5 () 7 "s"))
(check `(n ,n (deep (,(+ n 1)))) => (n 5 (deep (6))))
(check (quasiquote (1 (unquote n) (unquote-splicing items))) => (1 5 a b))
(check `(,@items) => (a b))
(check `(,@items - ,@items ,@'() end) => (a b - a b end))
(check `(1 . ,n) => (1 . 5))
(check `(,@items . tail) => (a b . tail))
(check `(,@'() . ,n) => 5)
(check `((,n . ,n) . ,items) => ((5 . 5) a b))
(check `',n => '5)
(check `#(1 ,n ,@items) => #(1 5 a b))
(check `(#(#(,n) (,@items)) . #(,n)) => (#(#(5) (a b)) . #(5)))
(check `(1 ,`(2 ,n)) => (1 (2 5)))
(check (begin `(,@items c) items) => (a b))

;; Only what is unquoted as often as it is quasiquoted is evaluated.
(check `(1 `(2 ,n)) => (1 `(2 ,n)))
(check `(1 `(2 ,(3 ,n))) => (1 `(2 ,(3 5))))
(check `(1 `(,,n ,',n)) => (1 `(,5 ,'5)))
(check `(1 `(,@(f ,@items))) => (1 `(,@(f a b))))
(check `(1 `(,@,n)) => (1 `(,@5)))
(check ```,,,n => ``,,5)
(check `(1 `#(,n ,,n)) => (1 `#(,n ,5)))
(check (list (car '`a) (car ',a) (car ',@a)) => (quasiquote unquote unquote-splicing))

;; What has to be rebuilt is built afresh each time.
(check (let ((build (lambda (x) `(,x)))) (eq? (build 1) (build 1))) => #f)

(finish)
