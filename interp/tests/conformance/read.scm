;;; Lexical syntax, through read (R7RS 2, 6.13.2, 7.1).

;; Every datum in TEXT.
(define (data text)
  (let ((port (open-input-string text)))
    (let next ((datum (read port)))
      (if (eof-object? datum) '() (cons datum (next (read port)))))))
(define (names text) (map symbol->string (data text)))
(define (refused? text) (guard (e (#t (read-error? e))) (data text)))

(check (map data '("" " \t\r\n" "; only a comment" "#| only |#" "#;only")) => (() () () () ()))
(check (data "1 -2.5 1/2 #xF a \"s\" #\\c #t #false") => (1 -2.5 1/2 15 a "s" #\c #t #f))
(check (data "() (a . b) (a b . c) (a . (b . ())) ((a) ())")
       => (() (a . b) (a b . c) (a b) ((a) ())))
(check (data "#() #(a #(b) (c)) #u8() #u8(0 255)") => (#() #(a #(b) (c)) #u8() #u8(0 255)))
(check (data "'a `b ,c ,@d ' (e) ''f")
       => ((quote a) (quasiquote b) (unquote c) (unquote-splicing d) (quote (e)) (quote (quote f))))

;; A delimiter ends a token without any space.
(check (data "a(b)c\"d\"1;e\nf") => (a (b) c "d" 1 f))
(check (data "(#t)(#\\a)(#\\))(#\\ )(1 .(2))") => ((#t) (#\a) (#\)) (#\space) (1 2)))

(check (names "+ - ... +a -> ->x -.a .a .. +@ a.b a1 a+")
       => ("+" "-" "..." "+a" "->" "->x" "-.a" ".a" ".." "+@" "a.b" "a1" "a+"))
(check (names "! $ % & * / : < = > ? ^ _ ~ a@b λ Mixed +inside -info")
       => ("!" "$" "%" "&" "*" "/" ":" "<" "=" ">" "?" "^" "_" "~" "a@b" "λ" "Mixed" "+inside" "-info"))
(check (names "|a b| || |1| |.| |(;\"| |\\|| |\\x3bb;\\t|") => ("a b" "" "1" "." "(;\"" "|" "λ\t"))

(check (data "#\\space #\\x #\\x41 #\\λ #\\;") => (#\space #\x #\A #\λ #\;))
(check (data "\"a\\nb\" \"\\x3bb;\" \"; #| kept |#\"") => ("a\nb" "λ" "; #| kept |#"))
(check (data "\"a\\ \t\n \tb\" \"a\\\r\n b\"") => ("ab" "ab"))

;; Comments.
(check (data "a ; b )\nc") => (a c))
(check (data "a #| b #| nested |# \" ; |# c #||# d") => (a c d))
(check (data "a #;b c #; (d (e)) f") => (a c f))
(check (data "(a #;#;b c d) (a #;b) (#;a) #(1 #;2)") => ((a d) (a) () #(1)))
(check (data "(a . #;b c) (a . b #;c) '#;a b #;'a c") => ((a . c) (a . b) 'b c))

;; The case directives last for the rest of the port.
(check (data "Ab #!fold-case Ab #\\SPACE #\\A \"Ab\" #!no-fold-case Ab")
       => (Ab ab #\space #\A "Ab" Ab))
(check (data "#T #F #X1f #U8(1)") => (#t #f 31 #u8(1)))

(check (map refused? '("(" "(a (b)" "#(" "#u8(1" "\"open" "|open" "#| open" "'" "#;" "#\\"))
       => (#t #t #t #t #t #t #t #t #t #t))
(check (map refused? '(")" "(. a)" "(a .)" "(a . b c)" "(a . b . c)" "#(a . b)" "(#;)"))
       => (#t #t #t #t #t #t #t))
(check (map refused? '("#\\nonsense" "#\\xD800" "\"\\q\"" "\"\\x41\"" "#u8(256)" "#u8(a)" "#<a>"))
       => (#t #t #t #t #t #t #t))

;; What read returns can be changed.
(check (let ((datum (car (data "(\"a\" #(1))"))))
         (string-set! (car datum) 0 #\b)
         (vector-set! (cadr datum) 0 2)
         (set-cdr! (cdr datum) 3)
         datum)
       => ("b" #(2) . 3))

(finish)
