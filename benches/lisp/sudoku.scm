;;; Backtracking over vectors: counts the ways to complete a sudoku with few clues.
;;; Allocation: light

(import (scheme base))

(define clues
  (string-append "123456789" "456789123" "789123456"
                 "2.4.6.8.." "...8...1." "8...1...."
                 "........." "........." "........."))

(define board (make-vector 81 0))

;; For each row, column and box, which digits it holds.
(define (make-units) (vector-map (lambda (unit) (make-vector 10 #f)) (make-vector 9)))
(define rows (make-units))
(define columns (make-units))
(define boxes (make-units))

(define (row-of cell) (vector-ref rows (quotient cell 9)))
(define (column-of cell) (vector-ref columns (remainder cell 9)))
(define (box-of cell)
  (vector-ref boxes (+ (* 3 (quotient cell 27)) (quotient (remainder cell 9) 3))))

(define (mark! row column box digit used?)
  (vector-set! row digit used?)
  (vector-set! column digit used?)
  (vector-set! box digit used?))

(define (completions cell)
  (cond ((= cell 81) 1)
        ((> (vector-ref board cell) 0) (completions (+ cell 1)))
        (else
         (let ((row (row-of cell)) (column (column-of cell)) (box (box-of cell)))
           (let try ((digit 1) (count 0))
             (cond ((> digit 9) count)
                   ((or (vector-ref row digit) (vector-ref column digit) (vector-ref box digit))
                    (try (+ digit 1) count))
                   (else
                    (mark! row column box digit #t)
                    (let ((found (completions (+ cell 1))))
                      (mark! row column box digit #f)
                      (try (+ digit 1) (+ count found))))))))))

(do ((cell 0 (+ cell 1))) ((= cell 81))
  (let ((digit (string->number (string (string-ref clues cell)))))
    (when digit
      (vector-set! board cell digit)
      (mark! (row-of cell) (column-of cell) (box-of cell) digit #t))))

(let ((result (completions 0)))
  (unless (= result 54000)
    (error "wrong result:" result)))
