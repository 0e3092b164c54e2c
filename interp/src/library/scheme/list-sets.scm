;;; Lists (SRFI 1): deleting, association lists, and lists as sets.
;;;
;;; The SRFI fixes the order in which SAME? gets its arguments, so that it may be an order too.

(define delete
  (case-lambda
    ((item list) (delete item list equal?))
    ((item list same?) (%filter "delete" (lambda (other) (same? item other)) #f list))))

;; Whether one of ITEMS is the same as the LATER item.
(define (%has? same? items later) (any (lambda (item) (same? item later)) items))

(define (%adjoin same? items more)
  (fold (lambda (item items) (if (%has? same? items item) items (cons item items))) items more))

(define delete-duplicates
  (case-lambda
    ((list) (delete-duplicates list equal?))
    ((list same?)
     (if (memq same? `(,eq? ,eqv? ,equal?))
         (let ((seen (make-hash-table same?)))
           (define (new? item)
             (and (not (hash-table-exists? seen item)) (hash-table-set! seen item #t)))
           (%filter "delete-duplicates" new? #t list))
         (reverse (%adjoin same? '() list))))))

(define (alist-cons key value alist) (cons (cons key value) alist))

(define (alist-copy alist)
  (map (lambda (entry) (if (pair? entry) (cons (car entry) (cdr entry)) entry)) alist))

(define alist-delete
  (case-lambda
    ((key alist) (alist-delete key alist equal?))
    ((key alist same?) (%filter "alist-delete" (lambda (entry) (same? key (car entry))) #f alist))))

(define (%subset? same? a b) (every (lambda (item) (member item b same?)) a))

(define (lset<= same? . sets) (%chained? (lambda (a b) (%subset? same? a b)) sets))

(define (lset= same? . sets)
  (%chained? (lambda (a b)
               (and (%subset? same? a b) (every (lambda (item) (%has? same? a item)) b)))
             sets))

(define (lset-adjoin same? set . items) (%adjoin same? set items))

(define (lset-union same? . sets)
  (reduce (lambda (set union) (if (null? union) set (%adjoin same? union set))) '() sets))

(define (lset-intersection same? set . others)
  (filter (lambda (item) (every (lambda (other) (member item other same?)) others)) set))

(define (lset-diff+intersection same? set . others)
  (partition (lambda (item) (not (any (lambda (other) (member item other same?)) others))) set))

(define (lset-difference same? set . others)
  (receive (difference shared) (apply lset-diff+intersection same? set others) difference))

(define (lset-xor same? . sets)
  (reduce (lambda (b a) (append-reverse (lset-difference same? a b) (lset-difference same? b a)))
          '()
          sets))

;; The SRFI lets these change their arguments, and does not make them.
(define delete! delete)
(define delete-duplicates! delete-duplicates)
(define alist-delete! alist-delete)
(define lset-union! lset-union)
(define lset-intersection! lset-intersection)
(define lset-difference! lset-difference)
(define lset-xor! lset-xor)
(define lset-diff+intersection! lset-diff+intersection)
