;;; Delayed evaluation (R7RS 4.2.5).

(check (force (delay (* 6 7))) => 42)
(check (notes (lambda (note) (let ((p (delay (note 'body)))) (note 'made) (force p) (force p))))
       => (made body))
(check (let* ((x 1) (p (delay x))) (set! x 2) (force p) (set! x 3) (force p)) => 2)
(check (map promise? (list (delay 1) (delay-force (delay 1)) (make-promise 1))) => (#t #t #t))
(check (force (make-promise 'ready)) => ready)
(check (let ((p (delay 1))) (eq? p (make-promise p))) => #t)
(check (promise? (force (delay (delay 1)))) => #t)
(check (force (delay-force (delay-force (make-promise 3)))) => 3)

;; delay-force shares the work with the promise that it leads to.
(check (notes (lambda (note)
                (let* ((inner (delay (note 'once))) (outer (delay-force inner)))
                  (force outer)
                  (force inner)
                  (force outer))))
       => (once))

;; When a promise forces itself, the first value to be delivered stays.
(check (letrec ((entered #f)
                (p (delay (if entered 'inner (begin (set! entered #t) (force p) 'outer)))))
         (list (force p) (force p)))
       => (inner inner))

;; A promise whose body was left by an exception has no value yet.
(check (let* ((tries 0)
              (p (delay (begin (set! tries (+ tries 1)) (if (= tries 1) (raise 'early) tries)))))
         (guard (e (#t #f)) (force p))
         (force p))
       => 2)

;; The body sees the parameters of the first force.
(define setting (make-parameter 'default))
(check (let ((p (parameterize ((setting 'made)) (delay (setting)))))
         (parameterize ((setting 'forced)) (force p))
         (force p))
       => forced)

(define (count-from n) (delay (cons n (count-from (+ n 1)))))
(define (skip stream n)
  (delay-force (if (= n 0) stream (skip (cdr (force stream)) (- n 1)))))
(check (car (force (skip (count-from 0) 100))) => 100)

(finish)
