;;; Strings (R7RS 6.7).

(define (codes text) (map char->integer (string->list text)))

(check (codes "\a\b\t\n\r\"\\\|") => (7 8 9 10 13 34 92 124))
(check (codes "\x41;\x3bb;\x0;\x1F9F9;") => (65 955 0 129529))
(check "one \
        line" => "one line")
(check (codes "a
b") => (97 10 98))

;; Lengths and indices count characters, whatever their width.
(check (map string-length '("" "abc" "é" "aλ語🧹")) => (0 3 1 4))
(check (map (lambda (i) (string-ref "aλ語🧹z" i)) '(0 1 2 3 4)) => (#\a #\λ #\語 #\🧹 #\z))
(check (list (string) (string #\a #\λ) (make-string 2 #\🧹) (make-string 0 #\a))
       => ("" "aλ" "🧹🧹" ""))
(check (string-length (make-string 3)) => 3)

;; What a copy of TEXT holds after CHANGE!.
(define (changed text change!) (let ((copy (string-copy text))) (change! copy) copy))
(check (changed "abc" (lambda (s) (string-set! s 1 #\-))) => "a-c")
(check (changed "abc" (lambda (s) (string-set! s 1 #\🧹) (string-set! s 2 #\é))) => "a🧹é")
(check (changed "λλ" (lambda (s) (string-set! s 0 #\a))) => "aλ")
(check (changed "abcd" (lambda (s) (string-fill! s #\λ))) => "λλλλ")
(check (changed "abcd" (lambda (s) (string-fill! s #\- 2))) => "ab--")
(check (changed "abcd" (lambda (s) (string-fill! s #\- 1 3))) => "a--d")
(check (changed "abcd" (lambda (s) (string-copy! s 1 "λμ"))) => "aλμd")
(check (changed "abcd" (lambda (s) (string-copy! s 0 "wxyz" 2))) => "yzcd")
(check (changed "abcd" (lambda (s) (string-copy! s 4 "wxyz" 1 1))) => "abcd")
(check (changed "abcde" (lambda (s) (string-copy! s 1 s 0 4))) => "aabcd")
(check (changed "abcde" (lambda (s) (string-copy! s 0 s 1 5))) => "bcdee")

(check (list (substring "aλcd" 1 3) (substring "abc" 0 0) (substring "abc" 3 3)) => ("λc" "" ""))
(check (list (string-copy "aλc") (string-copy "aλc" 1) (string-copy "aλc" 1 2)) => ("aλc" "λc" "λ"))
(check (list (string-append) (string-append "a") (string-append "a" "" "λ" "bc"))
       => ("" "a" "aλbc"))
(check (let ((s (string #\a)))
         (for-each (lambda (copy) (string-set! copy 0 #\b))
                   (list (string-append s) (substring s 0 1) (string-copy s)))
         s)
       => "a")
(check (list (string->list "") (string->list "aλc" 1) (string->list "aλc" 0 2))
       => (() (#\λ #\c) (#\a #\λ)))
(check (list (list->string '()) (list->string '(#\a #\語))) => ("" "a語"))

;; The five comparisons of one family, applied to the same strings.
(define (compared family . texts) (map (lambda (compare) (apply compare texts)) family))
(define plain (list string=? string<? string>? string<=? string>=?))
(define folded (list string-ci=? string-ci<? string-ci>? string-ci<=? string-ci>=?))
(check (compared plain "ab" "ab" "ab") => (#t #f #f #t #t))
(check (compared plain "" "a" "ab" "b" "λ") => (#f #t #f #t #f))
(check (compared plain "b" "ab" "ab") => (#f #f #f #f #t))
(check (compared plain "a" "Z") => (#f #f #t #f #t))
(check (compared plain "a" "c" "b") => (#f #f #f #f #f))
(check (compared plain "a" (substring "aλ" 0 1)) => (#t #f #f #t #t))
(check (compared folded "abc" "ABC" "aBc") => (#t #f #f #t #t))
(check (compared folded "a" "AB" "z") => (#f #t #f #t #f))
(check (compared folded "Z" "a") => (#f #f #t #f #t))
(check (compared folded "Fuß" "FUSS") => (#t #f #f #t #t))
(check (compared folded "ΟΔΟΣ" "οδος" "οδοσ") => (#t #f #f #t #t))

;; Case conversion follows Unicode's full mappings, so the length can change.
(check (map string-upcase '("" "Broom 2" "éλя" "Fuß" "ﬁn")) => ("" "BROOM 2" "ÉΛЯ" "FUSS" "FIN"))
(check (map string-downcase '("Broom 2" "ÉΛЯ" "Fuß" "ΣΑ")) => ("broom 2" "éλя" "fuß" "σα"))
(check (and (member (string-downcase "ΟΔΟΣ") '("οδος" "οδοσ")) #t) => #t)
(check (map string-foldcase '("Broom" "Fuß" "ΟΔΟΣ" "οδος" "ﬁn"))
       => ("broom" "fuss" "οδοσ" "οδοσ" "fin"))

(check-error (string-ref "aλ" 2))
(check-error (string-ref "a" -1))
(check-error (string-set! (string #\a) 0 "b"))
(check-error (substring "abc" 2 1))
(check-error (string-copy "abc" 0 4))
(check-error (string-copy! (make-string 2) 1 "ab"))
(check-error (string-append "a" #\b))
(check-error (list->string '(1)))

(finish)
