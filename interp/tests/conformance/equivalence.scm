;;; Equivalence, booleans and symbols (R7RS 3.2, 6.1, 6.3, 6.5).

;; Each object satisfies the predicate of its own type and no other.
(define types
  (list (cons boolean? #f) (cons bytevector? (bytevector 1)) (cons char? #\a)
        (cons eof-object? (eof-object)) (cons null? '()) (cons number? 1.5) (cons pair? '(1))
        (cons port? (open-input-string "")) (cons procedure? car) (cons string? "s")
        (cons symbol? 's) (cons vector? #(1))))
(check (notes (lambda (note)
                (for-each (lambda (a)
                            (for-each (lambda (b)
                                        (unless (eq? ((car a) (cdr b)) (eq? a b)) (note (list a b))))
                                      types))
                          types)))
       => ())

(check (list (eq? 'a 'a) (eq? '() '()) (eq? #t #t) (eq? car car)) => (#t #t #t #t))
(check (list (eq? 'a 'b) (eq? '() #f) (eq? (list 1) (list 1)) (eq? car cdr)) => (#f #f #f #f))
(check (map (lambda (x) (eq? x x)) (list (list 1) (vector 1) (string #\a) (lambda () 1)))
       => (#t #t #t #t))

(check (list (eqv? 7 7) (eqv? 1.5 (/ 3. 2)) (eqv? 1/3 (/ 2 6)) (eqv? #\λ #\x3bb)) => (#t #t #t #t))
(check (eqv? (expt 2 100) (* (expt 2 50) (expt 2 50))) => #t)
(check (eqv? 5 (- (+ (expt 2 100) 5) (expt 2 100))) => #t)
(check (list (eqv? 1 1.0) (eqv? 1/2 0.5) (eqv? 0.0 -0.0) (eqv? 0.0 +nan.0)) => (#f #f #f #f))
(check (list (eqv? #\a 97) (eqv? #\a #\A) (eqv? #f 0) (eqv? 'a "a")) => (#f #f #f #f))
(check (list (eqv? (string #\a) (string #\a)) (eqv? (vector 1) (vector 1))) => (#f #f))
(check (let ((counter (lambda () (let ((n 0)) (lambda () (set! n (+ n 1)) n)))))
         (eqv? (counter) (counter)))
       => #f)

(check (equal? (list 1 (vector "a" (bytevector 2)) 1/2) '(1 #("a" #u8(2)) 1/2)) => #t)
(check (equal? (list (expt 3 50) 2.5) (list (expt 3 50) 2.5)) => #t)
(check (map equal?
            '((1 2) (1 2) (1 . 2) #(1 2) #(1 2) "ab" "ab" #u8(1) #u8(1) 2 (0.0))
            '((1 3) (1 2 3) (1 2) #(1 3) #(1) "aB" "abc" #u8(2) #(1) 2.0 (-0.0)))
       => (#f #f #f #f #f #f #f #f #f #f #f))
(check (let ((s (string #\λ #\b))) (string-set! s 0 #\a) (equal? s "ab")) => #t)

(check (list #true #false) => (#t #f))
(check (map not '(#f #t 0 () nil)) => (#t #f #f #f #f))
(check (map boolean? '(#t #f 0 ())) => (#t #t #f #f))
(check (list (boolean=? #t #t) (boolean=? #f #f #f) (boolean=? #t #f) (boolean=? #t #t #f))
       => (#t #t #f #f))

(check (list (symbol=? 'a 'a) (symbol=? 'a 'a 'a) (symbol=? 'a 'b) (symbol=? 'a 'a 'b))
       => (#t #t #f #f))
(check (eq? 'Broom 'broom) => #f)
(check (map symbol->string '(Broom |two words| || λ)) => ("Broom" "two words" "" "λ"))
(check (eq? (string->symbol (string #\a #\b)) 'ab) => #t)
(check (eq? '|a\x62;c| 'abc) => #t)
(check (symbol? (string->symbol "12")) => #t)
(check (let* ((name (string #\a)) (symbol (string->symbol name))) (string-set! name 0 #\b) symbol)
       => a)

(finish)
