;;; write and display (R7RS 6.13.3).

(define (written datum) (output-of (lambda (port) (write datum port))))
(define (displayed datum) (output-of (lambda (port) (display datum port))))

(check (map written '(#t #f () 12 -1/2 2.5 abc Abc))
       => ("#t" "#f" "()" "12" "-1/2" "2.5" "abc" "Abc"))
(check (map written '((1) (1 . 2) (1 2 . 3) ((1) () (2 (3)))))
       => ("(1)" "(1 . 2)" "(1 2 . 3)" "((1) () (2 (3)))"))
(check (map written '(#() #(1 (2) #(3)) (1 . #(2)))) => ("#()" "#(1 (2) #(3))" "(1 . #(2))"))
(check (map written (list (bytevector) (bytevector 1 255))) => ("#u8()" "#u8(1 255)"))

(check (map written '("" "a b" "\"" "\\" "a\nb\tc" "λ"))
       => ("\"\"" "\"a b\"" "\"\\\"\"" "\"\\\\\"" "\"a\\nb\\tc\"" "\"λ\""))
(check (map written '(#\a #\( #\λ #\space #\newline #\tab #\return))
       => ("#\\a" "#\\(" "#\\λ" "#\\space" "#\\newline" "#\\tab" "#\\return"))
(check (map written '(#\null #\alarm #\backspace #\escape #\delete))
       => ("#\\null" "#\\alarm" "#\\backspace" "#\\escape" "#\\delete"))

;; A symbol gets vertical lines when it would not read back without them.
(check (map written '(+ - ... ->x a.b set-car!)) => ("+" "-" "..." "->x" "a.b" "set-car!"))
(check (map (lambda (name) (written (string->symbol name))) '("" "a b" "." "12" "+inf.0" "a|b"))
       => ("||" "|a b|" "|.|" "|12|" "|+inf.0|" "|a\\|b|"))

(check (map displayed '("a \"b\"\\" #\a #\space |a b| 1/2)) => ("a \"b\"\\" "a" " " "a b" "1/2"))
(check (displayed '("a" #\b #("c" (#\d . "e")))) => "(a b #(c (d . e)))")
(check (written '("a" #\b #("c"))) => "(\"a\" #\\b #(\"c\"))")

;; The data that do not read back as they were written.
(define (garbled data)
  (notes (lambda (note)
           (for-each (lambda (datum)
                       (unless (equal? datum (read (open-input-string (written datum))))
                         (note datum)))
                     data))))
(define awkward-chars
  (map integer->char '(0 1 27 34 35 39 40 44 59 92 96 124 127 133 160 8232 65279)))
(check (garbled awkward-chars) => ())
(check (garbled (map string awkward-chars)) => ())
(check (garbled (map (lambda (c) (string->symbol (string c #\a))) awkward-chars)) => ())
(check (garbled (map string->symbol '("-1" "1/2" ".5" "1e3" "#t" "+i" "[a]" "λ"))) => ())
(check (garbled '('a `(a ,b ,@c) (quote) (quote a b) (quote . a) (a quote b) (unquote |@a|))) => ())
(check (garbled (list 1e21 1e-7 -0.0 +inf.0 (expt -7 41) (/ (expt 2 70) 3))) => ())

;; Objects with no written form still print as something.
(check (map (lambda (object) (positive? (string-length (written object))))
            (list car (lambda () 1) (eof-object) (current-output-port) (delay 1) (if #f #f)))
       => (#t #t #t #t #t #t))

;; A symbol gets vertical lines unless the report's grammar makes it one for every reader.
(check (written '(|+NaN.0abc| |-inf.0x| |+i| |1+| |-.5a| |+.| |a#b| |{a}|))
       => "(|+NaN.0abc| |-inf.0x| |+i| |1+| |-.5a| |+.| |a#b| |{a}|)")
(check (written '(+ - ... -> +.a .b +inf -index a.1 @)) => "(+ - ... -> +.a .b +inf -index a.1 @)")

(finish)
