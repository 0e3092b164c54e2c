(define-library (shop stock)
  (include-library-declarations "stock/exports.scm")
  (import (scheme base) (scheme write) (srfi 69))
  (cond-expand
    ((library (no such thing)) (import (no such thing)))
    (besom (include "stock/items.scm"))
    (else (begin (error "this clause is not for us"))))
  (include-ci "stock/opening.scm"))
