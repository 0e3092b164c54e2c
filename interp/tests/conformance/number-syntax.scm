;;; Numbers as text (R7RS 6.2.5, 6.2.7, 7.1.1).

(define (parse-all . texts) (map string->number texts))

(check '(+5 -0 007 #xFf #XA #b-101 #o17 #d19) => (5 0 7 255 10 -5 15 19))
(check '(4/6 -4/2 0/9 #x10/F #b1/10) => (2/3 -2 0 16/15 1/2))
(check '(1. .5 -.5 +1.5 1e2 1E2 1.5e+1 25e-2 1.e1) => (1.0 0.5 -0.5 1.5 100.0 100.0 15.0 0.25 10.0))
(check '(#e1.0 #e0.1 #e-1.25e1 #e1e-2 #i3 #i1/4) => (1 1/10 -25/2 1/100 3.0 0.25))
(check '(#e#x10 #x#e10 #i#b11 #B#I11 #x1e2) => (16 16 3.0 3.0 482))
(check #e1e25 => 10000000000000000000000000)
(check (map exact? '(1 1/2 1. 1e0 #e1.5 #i1)) => (#t #t #f #f #t #f))

(check (parse-all "42" "-17" "+3" "6/8" "2.5" "1e3" "#xff" "#e2.5" "-0.0")
       => (42 -17 3 3/4 2.5 1000.0 255 5/2 -0.0))
(check (parse-all "+inf.0" "-inf.0" "+INF.0") => (+inf.0 -inf.0 +inf.0))
(check (map nan? (parse-all "+nan.0" "-nan.0")) => (#t #t))
(check (string->number "-123456789012345678901234567890") => -123456789012345678901234567890)
(check (map string->number '("101" "101" "101" "-fF" "#d10" "1e2") '(2 8 16 16 16 16))
       => (5 65 257 -255 10 482))

;; What is not a number gives #f, never an error.
(check (parse-all "" "+" "-" "." "+." "e1" "1e" "1e+" "1.2.3" "--1" "+-1")
       => (#f #f #f #f #f #f #f #f #f #f #f))
(check (parse-all "1/" "/2" "1/-2" "1/+2" "1/2/3" "1.5/2" "1/2e1" "1/0")
       => (#f #f #f #f #f #f #f #f))
(check (parse-all " 1" "1 " "1_000" "1,5" "0x10" "12abc" "１") => (#f #f #f #f #f #f #f))
(check (parse-all "inf" "+inf" "inf.0" "nan" "NaN" "infinity") => (#f #f #f #f #f #f))
(check (parse-all "#" "#x" "#b2" "#xg" "#x#x1" "#e#i1" "#q1") => (#f #f #f #f #f #f #f))
(check (string->number "8" 8) => #f)

(check (map number->string (list 0 -12 3/4 -3/4 (expt 10 20)))
       => ("0" "-12" "3/4" "-3/4" "100000000000000000000"))
(check (map number->string '(5 -8 1/4 10) '(2 8 2 10)) => ("101" "-10" "1/100" "10"))
(check (string-downcase (number->string (- (expt 2 72) 1) 16)) => "ffffffffffffffffff")

;; A float prints with the fewest digits that read back as the same float.
(check (map number->string '(1.0 -2.5 100.0 0.1 123.456 -0.0))
       => ("1.0" "-2.5" "100.0" "0.1" "123.456" "-0.0"))
(check (number->string (/ 1.0 3)) => "0.3333333333333333")
(check (map number->string '(+inf.0 -inf.0 +nan.0)) => ("+inf.0" "-inf.0" "+nan.0"))
(define (round-trips? x) (eqv? x (string->number (number->string x))))
(check (map round-trips?
            '(1e21 1e22 1e23 1e-7 5e-324 1.7976931348623157e308 2.2250738585072014e-308
              9007199254740992.0 123456789012345680000.0))
       => (#t #t #t #t #t #t #t #t #t))

;; Reading rounds once, to the nearest float.
(check (exact (string->number "9007199254740993.0000001")) => 9007199254740994)
(check (exact 1e23) => 99999999999999991611392)

(finish)
