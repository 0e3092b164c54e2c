;; Both the macro and the procedure that it calls are defined further down.
(define (look-up name)
  (or-fail (hash-table-ref/default items name #f) (symbol->string name)))

(define-syntax or-fail
  (syntax-rules ()
    ((_ value name) (or value (missing name)))))

(define (missing name) (error (string-append "no such item: " name)))

(define-record-type item (make-item name price notes) item?
  (name item-name) (price item-price) (notes item-notes))

(define items (make-hash-table eq?))

(define (register! item)
  (hash-table-set! items (item-name item) item)
  item)

(define-syntax define-item
  (syntax-rules ()
    ((_ name price) (define-item name price ()))
    ((_ name price notes) (define name (register! (make-item 'name price 'notes))))))
