;;; Lists (SRFI 1): folding, mapping, filtering and searching.

(define (%cdrs lists) (%map cdr lists lists))

(define fold
  (case-lambda
    ((combine initial list)
     (do ((rest list (cdr rest)) (result initial (combine (car rest) result)))
         ((not (pair? rest)) (%check-end "fold" list rest) result)))
    ((combine initial list . others)
     (let next ((lists (cons list others)) (result initial))
       (let ((items (%cars "fold" lists)))
         (if items (next (%cdrs lists) (apply combine `(,@items ,result))) result))))))

(define fold-right
  (case-lambda
    ((combine initial list)
     (unless (list? list) (%check-end "fold-right" list list))
     (fold combine initial (reverse list)))
    ((combine initial list . others)
     (fold-right (lambda (items result) (apply combine `(,@items ,result)))
                 initial
                 (apply zip list others)))))

;; The tails are taken before the call, which may change the pairs.
(define (pair-fold combine initial list . others)
  (let next ((lists (cons list others)) (result initial))
    (if (%cars "pair-fold" lists)
        (let ((tails (%cdrs lists)))
          (next tails (apply combine `(,@lists ,result))))
        result)))

(define (pair-fold-right combine initial list . others)
  (let next ((lists (cons list others)))
    (if (%cars "pair-fold-right" lists)
        (apply combine `(,@lists ,(next (%cdrs lists))))
        initial)))

(define (pair-for-each visit list . others)
  (let next ((lists (cons list others)))
    (when (%cars "pair-for-each" lists)
      (let ((tails (%cdrs lists)))
        (apply visit lists)
        (next tails)))))

(define (reduce combine default list)
  (if (%ended? "reduce" list) default (fold combine (car list) (cdr list))))

(define (reduce-right combine default list)
  (if (%ended? "reduce-right" list) default (reduce combine default (reverse list))))

(define unfold
  (case-lambda
    ((stop? make step seed) (unfold stop? make step seed (lambda (seed) '())))
    ((stop? make step seed make-tail)
     (let next ((seed seed) (items '()))
       (if (stop? seed)
           (append-reverse items (make-tail seed))
           (let ((item (make seed)))
             (next (step seed) (cons item items))))))))

(define unfold-right
  (case-lambda
    ((stop? make step seed) (unfold-right stop? make step seed '()))
    ((stop? make step seed tail)
     (do ((items tail (cons (make seed) items)) (seed seed (step seed))) ((stop? seed) items)))))

(define (map-in-order procedure list . others) (apply map procedure list others))
(define (append-map procedure list . others) (concatenate (apply map procedure list others)))
(define (append-map! procedure list . others) (concatenate! (apply map procedure list others)))
(define (filter-map procedure list . others) (filter values (apply map procedure list others)))

(define (map! procedure list . others)
  (pair-for-each (lambda (pair results) (set-car! pair (car results)))
                 list
                 (apply map procedure list others))
  list)

(define count
  (case-lambda
    ((test? list) (fold (lambda (item total) (if (test? item) (+ total 1) total)) 0 list))
    ((test? list . others) (count values (apply map test? list others)))))

(define (%filter who test? wanted list)
  (do ((rest list (cdr rest))
       (kept '() (if (eq? (not (test? (car rest))) wanted) kept (cons (car rest) kept))))
      ((not (pair? rest)) (%check-end who list rest) (reverse kept))))

(define (filter test? list) (%filter "filter" test? #t list))
(define (remove test? list) (%filter "remove" test? #f list))

(define (partition test? list)
  (let next ((rest list) (in '()) (out '()))
    (cond ((%ended? "partition" rest) (values (reverse in) (reverse out)))
          ((test? (car rest)) (next (cdr rest) (cons (car rest) in) out))
          (else (next (cdr rest) in (cons (car rest) out))))))

(define (find-tail test? list) (%find-tail "find-tail" test? list))

(define (find test? list)
  (let ((tail (%find-tail "find" test? list)))
    (and tail (car tail))))

(define (drop-while test? list)
  (or (%find-tail "drop-while" (lambda (item) (not (test? item))) list) '()))

(define (span test? list)
  (do ((rest list (cdr rest)) (front '() (cons (car rest) front)))
      ((or (%ended? "span" rest) (not (test? (car rest)))) (values (reverse front) rest))))

(define (break test? list) (span (lambda (item) (not (test? item))) list))
(define (take-while test? list) (receive (front rest) (span test? list) front))

;; In any and every, the last call is a tail call.
(define any
  (case-lambda
    ((test? list)
     (and (not (%ended? "any" list))
          (let next ((item (car list)) (rest (cdr list)))
            (if (%ended? "any" rest) (test? item) (or (test? item) (next (car rest) (cdr rest)))))))
    ((test? list . others)
     (let next ((items (%cars "any" (cons list others))) (lists (cons list others)))
       (and items
            (let* ((tails (%cdrs lists)) (more (%cars "any" tails)))
              (if more (or (apply test? items) (next more tails)) (apply test? items))))))))

(define every
  (case-lambda
    ((test? list)
     (or (%ended? "every" list)
         (let next ((item (car list)) (rest (cdr list)))
           (if (%ended? "every" rest)
               (test? item)
               (and (test? item) (next (car rest) (cdr rest)))))))
    ((test? list . others)
     (let next ((items (%cars "every" (cons list others))) (lists (cons list others)))
       (or (not items)
           (let* ((tails (%cdrs lists)) (more (%cars "every" tails)))
             (if more (and (apply test? items) (next more tails)) (apply test? items))))))))

(define (list-index test? list . others)
  (let next ((lists (cons list others)) (index 0))
    (let ((items (%cars "list-index" lists)))
      (and items (if (apply test? items) index (next (%cdrs lists) (+ index 1)))))))

;; The SRFI lets these change their arguments, and does not make them.
(define filter! filter)
(define remove! remove)
(define partition! partition)
(define take-while! take-while)
(define span! span)
(define break! break)
