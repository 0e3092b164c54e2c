(define-library (shop till)
  (export sell receipt total (rename count sales))
  (import (except (scheme base) set!)
          (rename (only (scheme base) set!) (set! assign!))
          (only (srfi 1) fold)
          (srfi 26)
          (srfi 28)
          (prefix (shop stock) stock:)
          (tools queue)
          (tools syntax))
  (begin
    (define count 0)
    (define sold empty-queue)

    (define-updater increase! +)

    (define-syntax sell
      (syntax-rules ()
        ((_ (amount name) ...)
         (begin (begin (assign! sold (enqueue (cons amount (stock:find-item 'name)) sold))
                       (increase! count 1))
                ...))))

    (define (line sale)
      (format "~a ~a at ~a" (stock:item-name (cdr sale)) (car sale) (stock:item-price (cdr sale))))

    (define (cost sale) (* (car sale) (stock:item-price (cdr sale))))
    (define (each-sale procedure) (map procedure (queue->list sold)))
    (define receipt (cut each-sale line))
    (define (total) (fold + 0 (each-sale cost)))

    (write-string "opening the till\n")))
