;;; Lists (SRFI 1): making them, taking them apart and joining them.

;; Whether LIST is empty. It must be that or a pair.
(define-syntax %ended?
  (syntax-rules ()
    ((_ who list) (if (pair? list) #f (begin (%check-end who list list) #t)))))

(define (%check-count who count)
  (unless (and (exact-integer? count) (>= count 0))
    (error (string-append who ": expected an exact integer that is not negative, got") count)))

(define (xcons rest item) (cons item rest))
(define (cons* item . others) (apply %list* item others))

(define (list-tabulate count make)
  (%check-count "list-tabulate" count)
  (let ((items (make-list count)))
    (do ((rest items (cdr rest)) (index 0 (+ index 1))) ((null? rest) items)
      (set-car! rest (make index)))))

(define iota
  (case-lambda
    ((count) (iota count 0 1))
    ((count start) (iota count start 1))
    ((count start step)
     (%check-count "iota" count)
     (list-tabulate count (lambda (index) (+ start (* index step)))))))

(define (circular-list item . others)
  (let ((items (cons item others)))
    (set-cdr! (last-pair items) items)
    items))

(define (circular-list? object)
  (let next ((slow object) (fast object))
    (and (pair? fast)
         (pair? (cdr fast))
         (or (eq? (cdr slow) (cddr fast)) (next (cdr slow) (cddr fast))))))

(define (proper-list? object) (list? object))
(define (dotted-list? object) (not (or (list? object) (circular-list? object))))
(define (not-pair? object) (not (pair? object)))
(define (null-list? list) (%ended? "null-list?" list))
(define (length+ list) (and (not (circular-list? list)) (length list)))

;; Whether each of ITEMS is related to the next.
(define (%chained? related? items)
  (or (null? items) (and (every related? items (cdr items)) #t)))

(define (list= same? . lists)
  (%chained? (lambda (a b) (and (= (length a) (length b)) (every same? a b))) lists))

(define (%nth who list index)
  (let next ((rest list) (left index))
    (cond ((not (pair? rest)) (error (string-append who ": the list is too short:") list))
          ((= left 0) (car rest))
          (else (next (cdr rest) (- left 1))))))

(define (first list) (if (pair? list) (car list) (%nth "first" list 0)))
(define (second list) (%nth "second" list 1))
(define (third list) (%nth "third" list 2))
(define (fourth list) (%nth "fourth" list 3))
(define (fifth list) (%nth "fifth" list 4))
(define (sixth list) (%nth "sixth" list 5))
(define (seventh list) (%nth "seventh" list 6))
(define (eighth list) (%nth "eighth" list 7))
(define (ninth list) (%nth "ninth" list 8))
(define (tenth list) (%nth "tenth" list 9))
(define (car+cdr pair) (values (car pair) (cdr pair)))

(define (%drop who list count)
  (%check-count who count)
  (do ((rest list (cdr rest)) (left count (- left 1))) ((= left 0) rest)
    (unless (pair? rest)
      (error (string-append who ": the list has fewer than " (number->string count) " items:")
             list))))

(define (%take who list count)
  (%drop who list count)
  (let next ((rest list) (left count))
    (if (= left 0) '() (cons (car rest) (next (cdr rest) (- left 1))))))

(define (take list count) (%take "take" list count))
(define (drop list count) (%drop "drop" list count))
(define (split-at list count) (values (%take "split-at" list count) (drop list count)))

(define (take-right list count)
  (do ((lead (%drop "take-right" list count) (cdr lead)) (rest list (cdr rest)))
      ((not (pair? lead)) rest)))

(define (drop-right list count)
  (let next ((lead (%drop "drop-right" list count)) (rest list))
    (if (pair? lead) (cons (car rest) (next (cdr lead) (cdr rest))) '())))

(define (take! list count)
  (%drop "take!" list count)
  (cond ((= count 0) '())
        (else (set-cdr! (drop list (- count 1)) '()) list)))

(define (drop-right! list count) (take! list (length (drop-right list count))))

(define (split-at! list count)
  (let ((rest (%drop "split-at!" list count)))
    (values (take! list count) rest)))

(define (%last-pair who list)
  (unless (pair? list)
    (error (string-append who ": expected a pair, got") list))
  (do ((pair list (cdr pair))) ((not (pair? (cdr pair))) pair)))

(define (last-pair list) (%last-pair "last-pair" list))
(define (last list) (car (%last-pair "last" list)))

(define (concatenate lists) (apply append lists))

(define (concatenate! lists)
  (reduce-right (lambda (front back)
                  (cond ((null? front) back)
                        (else (set-cdr! (%last-pair "append!" front) back) front)))
                '()
                lists))

(define (append! . lists) (concatenate! lists))
(define (append-reverse reversed tail) (fold cons tail reversed))

;; The SRFI lets these change their arguments, and does not make them.
(define (reverse! list) (reverse list))
(define append-reverse! append-reverse)

(define (zip one . others) (apply map list one others))
(define (unzip1 rows) (map first rows))
(define (unzip2 rows) (values (map first rows) (map second rows)))
(define (unzip3 rows) (values (map first rows) (map second rows) (map third rows)))

(define (unzip4 rows)
  (values (map first rows) (map second rows) (map third rows) (map fourth rows)))

(define (unzip5 rows)
  (values (map first rows) (map second rows) (map third rows) (map fourth rows) (map fifth rows)))
