;;; Characters (R7RS 6.6).

(check (map char->integer
            '(#\null #\alarm #\backspace #\tab #\newline #\return #\escape #\space #\delete))
       => (0 7 8 9 10 13 27 32 127))
(check (map char->integer '(#\a #\A #\( #\) #\; #\" #\\ #\# #\' #\| #\1 #\x))
       => (97 65 40 41 59 34 92 35 39 124 49 120))
(check (map char->integer '(#\x41 #\x3BB #\λ #\🧹 #\x10FFFF)) => (65 955 955 129529 1114111))
(check (map integer->char '(0 97 233 129529)) => (#\null #\a #\é #\🧹))
(check-error (integer->char #xD800))
(check-error (integer->char #x110000))
(check-error (integer->char -1))

;; The five comparisons of one family, applied to the same characters.
(define (compared family . chars) (map (lambda (compare) (apply compare chars)) family))
(define plain (list char=? char<? char>? char<=? char>=?))
(define folded (list char-ci=? char-ci<? char-ci>? char-ci<=? char-ci>=?))
(check (compared plain #\a #\a #\a) => (#t #f #f #t #t))
(check (compared plain #\Z #\a #\λ) => (#f #t #f #t #f))
(check (compared plain #\c #\b #\b) => (#f #f #f #f #t))
(check (compared plain #\9 #\0) => (#f #f #t #f #t))
(check (compared plain #\a #\c #\b) => (#f #f #f #f #f))
(check (compared folded #\a #\A #\a) => (#t #f #f #t #t))
(check (compared folded #\a #\B #\c) => (#f #t #f #t #f))
(check (compared folded #\Z #\a) => (#f #f #t #f #t))
(check (compared folded #\Σ #\σ #\ς) => (#t #f #f #t #t))

(check (map char-alphabetic? '(#\a #\Z #\é #\λ #\語 #\1 #\_ #\space)) => (#t #t #t #t #t #f #f #f))
(check (map char-whitespace? '(#\space #\tab #\newline #\xC #\xA0 #\x2003 #\a #\null))
       => (#t #t #t #t #t #t #f #f))
(check (map char-upper-case? '(#\A #\É #\Λ #\a #\1 #\語)) => (#t #t #t #f #f #f))
(check (map char-lower-case? '(#\a #\ß #\λ #\A #\1 #\語)) => (#t #t #t #f #f #f))

;; Numeric means a decimal digit, of any script: not a fraction or a Roman numeral.
(check (map char-numeric? '(#\0 #\9 #\x667 #\xFF13 #\a #\. #\½ #\x2167))
       => (#t #t #t #t #f #f #f #f))
(check (map digit-value '(#\0 #\9 #\x667 #\x96F #\xFF13 #\x1D7D9 #\a #\½)) => (0 9 7 9 3 1 #f #f))

;; A character whose other case takes several characters stays as it is.
(check (map char-upcase '(#\a #\A #\1 #\é #\ς #\я #\ß)) => (#\A #\A #\1 #\É #\Σ #\Я #\ß))
(check (map char-downcase '(#\A #\a #\1 #\É #\Σ #\Я)) => (#\a #\a #\1 #\é #\σ #\я))
(check (map char-foldcase '(#\A #\a #\Σ #\ς #\ß #\xB5)) => (#\a #\a #\σ #\σ #\ß #\x3BC))

(finish)
