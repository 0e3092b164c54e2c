;;; Bytevectors (R7RS 6.9).

(check (list (bytevector) (bytevector 0 255) (make-bytevector 2 7)) => (#u8() #u8(0 255) #u8(7 7)))
(check #u8(#xff #b11) => #u8(255 3))
(check (map bytevector-length (list #u8() #u8(1 2) (make-bytevector 9))) => (0 2 9))
(check (list (bytevector-u8-ref #u8(5 200) 0) (bytevector-u8-ref #u8(5 200) 1)) => (5 200))
(check (list (bytevector-copy #u8(1 2 3))
             (bytevector-copy #u8(1 2 3) 1)
             (bytevector-copy #u8(1 2 3) 1 2))
       => (#u8(1 2 3) #u8(2 3) #u8(2)))
(check (list (bytevector-append) (bytevector-append #u8(1) #u8() #u8(2 3))) => (#u8() #u8(1 2 3)))
(check (let ((b (bytevector 1))) (bytevector-u8-set! (bytevector-copy b) 0 2) b) => #u8(1))

;; What #u8(1 2 3 4 5) holds after CHANGE!.
(define (changed change!) (let ((b (bytevector 1 2 3 4 5))) (change! b) b))
(check (changed (lambda (b) (bytevector-u8-set! b 4 255))) => #u8(1 2 3 4 255))
(check (changed (lambda (b) (bytevector-copy! b 3 #u8(8 9)))) => #u8(1 2 3 8 9))
(check (changed (lambda (b) (bytevector-copy! b 0 #u8(7 8 9) 1))) => #u8(8 9 3 4 5))
(check (changed (lambda (b) (bytevector-copy! b 1 b 0 4))) => #u8(1 1 2 3 4))
(check (changed (lambda (b) (bytevector-copy! b 0 b 1 5))) => #u8(2 3 4 5 5))

;; The range of string->utf8 counts characters; that of utf8->string counts bytes.
(check (string->utf8 "aλ語🧹") => #u8(97 206 187 232 170 158 240 159 167 185))
(check (list (string->utf8 "") (string->utf8 "λab" 1) (string->utf8 "aλb" 1 2))
       => (#u8() #u8(97 98) #u8(206 187)))
(check (utf8->string #u8(97 206 187 232 170 158 240 159 167 185)) => "aλ語🧹")
(check (list (utf8->string #u8(206 187 97) 2) (utf8->string #u8(97 206 187 98) 1 3)) => ("a" "λ"))
(check (string-length (utf8->string #u8(97 0 98))) => 3)

(check-error (bytevector 256))
(check-error (bytevector -1))
(check-error (make-bytevector 1 256))
(check-error (bytevector-u8-ref #u8(1) 1))
(check-error (bytevector-u8-ref #(1) 0))
(check-error (bytevector-u8-set! (bytevector 1) 0 1.0))
(check-error (bytevector-copy #u8(1) 0 2))
(check-error (bytevector-copy! (bytevector 1) 0 #u8(1 2)))

(finish)
