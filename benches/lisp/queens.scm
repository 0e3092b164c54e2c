;;; Backtracking over lists: the ways to place queens so that none attacks another.
;;; Allocation: light

(import (scheme base))

(define (safe? column placed)
  (let check ((placed placed) (distance 1))
    (or (null? placed)
        (let ((other (car placed)))
          (and (not (= other column))
               (not (= other (+ column distance)))
               (not (= other (- column distance)))
               (check (cdr placed) (+ distance 1)))))))

(define (solutions size row placed)
  (if (= row size)
      1
      (do ((column 0 (+ column 1))
           (count 0 (if (safe? column placed)
                        (+ count (solutions size (+ row 1) (cons column placed)))
                        count)))
          ((= column size) count))))

(do ((round 0 (+ round 1))) ((= round 2))
  (let ((result (solutions 11 0 '())))
    (unless (= result 2680)
      (error "wrong result:" result))))
