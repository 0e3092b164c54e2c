;;; A program of several files. Run it with: besom -I vendor main.scm

(import (scheme base)
        (scheme write)
        (prefix (shop till) till:)
        (rename (shop stock) (define-item stock))
        (only (tools syntax) for in try)
        (tools queue))

;; The macros below use these names too, each for something of its own library.
(define (register! . ignored) (error "this is the program's register!"))
(define items 'unrelated)
(define (call/cc . ignored) (error "this is the program's call/cc"))

(stock broom 1200)
(stock brush 250 (made-in kitchen))

(till:sell (3 brush) (1 broom))
(for line in (till:receipt) (display line) (newline))
(display (format "total: ~a after ~a sales~%" (till:total) till:sales))

(display (try (till:sell (1 mop)) (reason => (string-append "refused: " reason))))
(newline)

(write (queue->list (fold enqueue empty-queue (sort '(4 10 3 6) >))))
(newline)
(write (item-notes brush))
(newline)
