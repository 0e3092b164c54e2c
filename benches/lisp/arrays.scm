;;; Loops over vectors, bytevectors and strings: a sieve of primes, and an edit distance.
;;; Allocation: light

(import (scheme base))

(define (count-primes limit)
  (let ((crossed (make-bytevector limit 0)))
    (let next ((n 2) (count 0))
      (cond ((= n limit) count)
            ((= (bytevector-u8-ref crossed n) 1) (next (+ n 1) count))
            (else (do ((multiple (* n n) (+ multiple n))) ((>= multiple limit))
                    (bytevector-u8-set! crossed multiple 1))
                  (next (+ n 1) (+ count 1)))))))

(define (lesser a b) (if (< a b) a b))

(define (edit-distance a b)
  (let* ((width (string-length b)) (row (make-vector (+ width 1))))
    (do ((j 0 (+ j 1))) ((> j width))
      (vector-set! row j j))
    (do ((i 0 (+ i 1))) ((= i (string-length a)) (vector-ref row width))
      (vector-set! row 0 (+ i 1))
      (let fill ((j 0) (diagonal i))
        (when (< j width)
          (let ((above (vector-ref row (+ j 1)))
                (cost (if (char=? (string-ref a i) (string-ref b j)) 0 1)))
            (vector-set! row (+ j 1)
                         (lesser (+ diagonal cost) (+ 1 (lesser above (vector-ref row j)))))
            (fill (+ j 1) above)))))))

(define (repeated text count)
  (apply string-append (make-list count text)))

(let ((result (list (count-primes 5000000)
                    (edit-distance (repeated "a new broom " 200) (repeated "a new brook! " 200)))))
  (unless (equal? result '(348513 400))
    (error "wrong result:" result)))
