;;; Hash tables (SRFI 69).
;;;
;;; A table wraps #(size buckets same? hash). A bucket is a list of entries (code key . value).

(define (%bounded code bound)
  (if (pair? bound) (modulo code (car bound)) code))

(define (hash object . bound) (%bounded (%hash-equal object) bound))
(define (hash-by-identity object . bound) (%bounded (%hash-eqv object) bound))
(define (string-hash string . bound) (%bounded (%hash-equal string) bound))
(define (string-ci-hash string . bound) (%bounded (%hash-equal (string-foldcase string)) bound))

;; An exact number that no float equals keeps all its digits.
(define (%hash-number n)
  (let ((float (+ (inexact n) 0.0)))
    (%hash-eqv (if (= float n) float n))))

(define (%usual-hash same?)
  (cond ((or (eq? same? eq?) (eq? same? eqv?)) hash-by-identity)
        ((eq? same? string-ci=?) string-ci-hash)
        ((eq? same? char-ci=?) (lambda (char . bound) (%bounded (%hash-eqv (char-foldcase char)) bound)))
        ((eq? same? =) (lambda (n . bound) (%bounded (%hash-number n) bound)))
        (else hash)))

(define make-hash-table
  (case-lambda
    (() (make-hash-table equal?))
    ((same?) (make-hash-table same? (%usual-hash same?)))
    ((same? hash . ignored)
     (%check-procedure "make-hash-table" same?)
     (%check-procedure "make-hash-table" hash)
     (%wrap 'hash-table (vector 0 (make-vector 7 '()) same? hash)))))

(define (hash-table? object) (%wrapped? 'hash-table object))
(define (hash-table-size table) (vector-ref (%unwrap 'hash-table table) 0))
(define (hash-table-equivalence-function table) (vector-ref (%unwrap 'hash-table table) 2))
(define (hash-table-hash-function table) (vector-ref (%unwrap 'hash-table table) 3))

(define (%code-of state key)
  (let ((function (vector-ref state 3)))
    (cond ((eq? function hash) (%hash-equal key))
          ((eq? function hash-by-identity) (%hash-eqv key))
          ((%accepts? function 1) (function key))
          (else (function key 1073741823)))))

(define (%find-entry state key code)
  (let ((buckets (vector-ref state 1)))
    (let next ((entries (vector-ref buckets (modulo code (vector-length buckets)))))
      (and (pair? entries)
           (let ((entry (car entries)))
             (if (and (= (car entry) code)
                      (or (eq? (cadr entry) key) ((vector-ref state 2) (cadr entry) key)))
                 entry
                 (next (cdr entries))))))))

(define (%entry table key)
  (let ((state (%unwrap 'hash-table table)))
    (%find-entry state key (%code-of state key))))

(define (%file-entry! buckets entry)
  (let ((index (modulo (car entry) (vector-length buckets))))
    (vector-set! buckets index (cons entry (vector-ref buckets index)))))

(define (%fold-entries buckets combine initial)
  (do ((index (- (vector-length buckets) 1) (- index 1))
       (result initial (do ((entries (vector-ref buckets index) (cdr entries))
                            (result result (combine (car entries) result)))
                           ((null? entries) result))))
      ((< index 0) result)))

(define (%grow! state)
  (let* ((old (vector-ref state 1))
         (new (make-vector (+ (* 2 (vector-length old)) 1) '())))
    (%fold-entries old (lambda (entry ignored) (%file-entry! new entry)) #f)
    (vector-set! state 1 new)))

(define (hash-table-set! table key value)
  (let* ((state (%unwrap 'hash-table table))
         (code (%code-of state key))
         (entry (%find-entry state key code)))
    (cond (entry (set-cdr! (cdr entry) value))
          (else
           (when (> (vector-ref state 0) (vector-length (vector-ref state 1))) (%grow! state))
           (%file-entry! (vector-ref state 1) (cons code (cons key value)))
           (vector-set! state 0 (+ (vector-ref state 0) 1))))))

(define (hash-table-delete! table key)
  (let ((entry (%entry table key)))
    (when entry
      (let* ((state (%unwrap 'hash-table table))
             (buckets (vector-ref state 1))
             (index (modulo (car entry) (vector-length buckets))))
        (vector-set! buckets index
                     (let without ((entries (vector-ref buckets index)))
                       (if (eq? (car entries) entry)
                           (cdr entries)
                           (cons (car entries) (without (cdr entries))))))
        (vector-set! state 0 (- (vector-ref state 0) 1))))))

(define (hash-table-exists? table key) (and (%entry table key) #t))

(define (hash-table-ref/default table key default)
  (let ((entry (%entry table key)))
    (if entry (cddr entry) default)))

(define (hash-table-ref table key . fail)
  (let ((entry (%entry table key)))
    (cond (entry (cddr entry))
          ((pair? fail) ((car fail)))
          (else (error "the hash table has no key" key)))))

(define (hash-table-update! table key update . fail)
  (hash-table-set! table key (update (apply hash-table-ref table key fail))))

(define (hash-table-update!/default table key update default)
  (hash-table-set! table key (update (hash-table-ref/default table key default))))

(define (hash-table-fold table combine initial)
  (%fold-entries (vector-ref (%unwrap 'hash-table table) 1)
                 (lambda (entry result) (combine (cadr entry) (cddr entry) result))
                 initial))

(define (hash-table-keys table)
  (hash-table-fold table (lambda (key value rest) (cons key rest)) '()))

(define (hash-table-values table)
  (hash-table-fold table (lambda (key value rest) (cons value rest)) '()))

(define (hash-table->alist table)
  (hash-table-fold table (lambda (key value rest) (cons (cons key value) rest)) '()))

(define (hash-table-walk table visit)
  (hash-table-fold table (lambda (key value nothing) (visit key value) nothing) (if #f #f)))

(define (hash-table-merge! table other)
  (hash-table-walk other (lambda (key value) (hash-table-set! table key value)))
  table)

(define (hash-table-copy table . ignored)
  (hash-table-merge!
   (make-hash-table (hash-table-equivalence-function table) (hash-table-hash-function table))
   table))

(define (alist->hash-table alist . options)
  (let ((table (apply make-hash-table options)))
    ;; The first entry for a key is the one that counts.
    (for-each (lambda (entry) (hash-table-set! table (car entry) (cdr entry))) (reverse alist))
    table))
