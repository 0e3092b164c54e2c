;; Boxed floats, which come from pointer-free free lists; symbols, which are in a weak set; a hash table.
(define size (string->number (getenv "SIZE")))
(define table (make-hash-table))

(define (run)
  (let loop ((i 0) (sum 0.0))
    (if (= i size)
        sum
        (let ((floats (map (lambda (x) (* x 1.5)) (list (+ i 0.5) sum 2.0 3.0 4.0 5.0))))
          (when (zero? (modulo i 8))
            (let ((name (string-append "s" (number->string (modulo i (quotient size 2))))))
              (hashq-set! table (string->symbol name) floats)))
          (loop (+ i 1) (/ (apply + floats) 3.0))))))

(display (run))
(newline)
(display (hash-count (const #t) table))
(newline)
