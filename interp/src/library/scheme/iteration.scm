;;; The procedures that call a procedure for each item. None changes a result that it has
;;; returned, so a continuation may come back into any of them.

(define (%check-end who list end)
  (unless (null? end)
    (error (string-append who ": expected a list, got") list)))

;; The cars of LISTS, or #f once one of them has ended.
(define (%cars who lists)
  (cond ((null? lists) '())
        ((pair? (car lists))
         (let ((others (%cars who (cdr lists))))
           (and others (cons (caar lists) others))))
        (else (%check-end who (car lists) (car lists)) #f)))

(define (%map procedure whole rest)
  (cond ((pair? rest)
         (let ((result (procedure (car rest))))
           (cons result (%map procedure whole (cdr rest)))))
        ((null? rest) '())
        (else (%check-end "map" whole rest))))

(define map
  (case-lambda
    ((procedure list) (%map procedure list list))
    ((procedure firsts seconds)
     (let next ((firsts firsts) (seconds seconds))
       (if (and (pair? firsts) (pair? seconds))
           (let ((result (procedure (car firsts) (car seconds))))
             (cons result (next (cdr firsts) (cdr seconds))))
           (or (%cars "map" (list firsts seconds)) '()))))
    ((procedure first . others)
     (let next ((lists (cons first others)))
       (let ((arguments (%cars "map" lists)))
         (if arguments
             (let ((result (apply procedure arguments)))
               (cons result (next (%map cdr lists lists))))
             '()))))))

(define for-each
  (case-lambda
    ((procedure list)
     (do ((rest list (cdr rest)))
         ((not (pair? rest)) (%check-end "for-each" list rest))
       (procedure (car rest))))
    ((procedure first . others)
     (let next ((lists (cons first others)))
       (let ((arguments (%cars "for-each" lists)))
         (when arguments
           (apply procedure arguments)
           (next (%map cdr lists lists))))))))

(define (vector-map procedure first . others)
  (list->vector (apply map procedure (vector->list first) (map vector->list others))))

(define (string-map procedure first . others)
  (list->string (apply map procedure (string->list first) (map string->list others))))

(define vector-for-each
  (case-lambda
    ((procedure vector)
     (do ((length (vector-length vector)) (index 0 (+ index 1))) ((= index length))
       (procedure (vector-ref vector index))))
    ((procedure first . others)
     (apply for-each procedure (vector->list first) (map vector->list others)))))

(define string-for-each
  (case-lambda
    ((procedure string)
     (do ((length (string-length string)) (index 0 (+ index 1))) ((= index length))
       (procedure (string-ref string index))))
    ((procedure first . others)
     (apply for-each procedure (string->list first) (map string->list others)))))

;; The first pair of LIST whose car passes the test.
(define (%find-tail who test? list)
  (let next ((rest list))
    (cond ((not (pair? rest)) (%check-end who list rest) #f)
          ((test? (car rest)) rest)
          (else (next (cdr rest))))))

(define member
  (case-lambda
    ((item list) (%member item list))
    ((item list same?) (%find-tail "member" (lambda (other) (same? item other)) list))))

(define assoc
  (case-lambda
    ((key list) (%assoc key list))
    ((key list same?)
     (let ((tail (%find-tail "assoc" (lambda (entry) (same? key (car entry))) list)))
       (and tail (car tail))))))
