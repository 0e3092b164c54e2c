;;; call/cc and dynamic-wind (R7RS 6.10).

;; Escaping.
(check (call-with-current-continuation (lambda (k) 1)) => 1)
(check (+ 1 (call/cc (lambda (k) (* 100 (k 2))))) => 3)
(check (call/cc (lambda (k) (k 1 2))) => 1 2)
(check (call/cc (lambda (k) (k))) =>)
(check (call/cc (lambda (k) (apply k '(1 2)))) => 1 2)
(check (call/cc (lambda (k) (vector-for-each k #(first second)))) => first)
(check (call/cc (lambda (k) (member 1 '(2) (lambda (a b) (k 'compared))))) => compared)
(check (call/cc (lambda (k) (let deep ((n 200)) (if (= n 0) (k 'bottom) (+ 1 (deep (- n 1)))))))
       => bottom)
(check ((call/cc call/cc) (lambda (x) 'applied)) => applied)

;; The values of (BODY pause), when pause returns each of INPUTS in turn to its one call.
(define (replay inputs body)
  (let ((resume #f) (results '()))
    (let ((result (body (lambda () (call/cc (lambda (k) (set! resume k) (car inputs)))))))
      (set! results (cons result results))
      (set! inputs (cdr inputs))
      (if (null? inputs) (reverse results) (resume (car inputs))))))

;; Re-entering: pending operands are restored, but assignments are not undone.
(check (replay '(1 2 3) (lambda (pause) (list 'a (pause) 'z))) => ((a 1 z) (a 2 z) (a 3 z)))
(check (replay '(1 2 3)
               (lambda (pause) (let ((sum 0)) (let ((n (pause))) (set! sum (+ sum n)) sum))))
       => (1 3 6))
(check (replay '(0 1000)
               (lambda (pause) (let deep ((n 200)) (if (= n 0) (pause) (+ 1 (deep (- n 1)))))))
       => (200 1200))
(check (replay '(1 2) (lambda (pause)
                        (do ((i 0 (+ i 1)) (seen '() (cons (if (= i 1) (pause) 'x) seen)))
                            ((= i 3) seen))))
       => ((x 1 x) (x 2 x)))

;; Each return binds a fresh variable, and leaves earlier results of map alone.
(check (map (lambda (get) (get))
            (replay '(1 2) (lambda (pause) (let ((x (pause))) (set! x (* x 10)) (lambda () x)))))
       => (10 20))
(check (replay '(1 2) (lambda (pause) (map (lambda (x) (or x (pause))) '(a #f z))))
       => ((a 1 z) (a 2 z)))
(check (replay '(1 2) (lambda (pause) (vector-map (lambda (x) (or x (pause))) #(a #f z))))
       => (#(a 1 z) #(a 2 z)))
(check (replay '(#\1 #\2)
               (lambda (pause) (string-map (lambda (c) (if (char=? c #\?) (pause) c)) "a?z")))
       => ("a1z" "a2z"))

;; A generator walks in and out of for-each.
(define (generator items)
  (define return #f)
  (define (resume ignored)
    (for-each (lambda (item) (call/cc (lambda (k) (set! resume k) (return item)))) items)
    (return 'done))
  (lambda () (call/cc (lambda (k) (set! return k) (resume #f)))))
(check (notes (lambda (note)
                (let ((a (generator '(1 2))) (b (generator '(x y))))
                  (for-each (lambda (next) (note (next))) (list a b a b a)))))
       => (1 x 2 y done))

;; Calls THUNK, noting (in NAME) and (out NAME) as control enters and leaves.
(define (watched note name thunk)
  (dynamic-wind (lambda () (note (list 'in name))) thunk (lambda () (note (list 'out name)))))

(check (dynamic-wind list (lambda () (values 1 2)) list) => 1 2)
(check (call/cc (lambda (k) (dynamic-wind list (lambda () (k 1 2)) (lambda () (values 3 4 5)))))
       => 1 2)
(check (notes (lambda (note) (watched note 'a (lambda () (note 'body))))) => ((in a) body (out a)))
(check (notes (lambda (note)
                (call/cc (lambda (k) (watched note 'a (lambda () (watched note 'b k)))))))
       => ((in a) (in b) (out b) (out a)))
(check (notes (lambda (note) (watched note 'a (lambda () (call/cc (lambda (k) (k 1)))))))
       => ((in a) (out a)))
(check (notes (lambda (note)
                (replay '(1 2)
                        (lambda (pause)
                          (watched note 'a (lambda () (watched note 'b (lambda () (note (pause))))))))))
       => ((in a) (in b) 1 (out b) (out a) (in a) (in b) 2 (out b) (out a)))

;; A jump between siblings leaves what they share alone.
(check (notes (lambda (note)
                (watched note 'shared
                         (lambda ()
                           (let ((back (watched note 'a (lambda () (call/cc values)))))
                             (when back (watched note 'b (lambda () (back #f)))))))))
       => ((in shared) (in a) (out a) (in b) (out b) (in a) (out a) (out shared)))

;; The before and after thunks run outside their own extent.
(check (notes (lambda (note)
                (call/cc
                 (lambda (k) (dynamic-wind k (lambda () (note 'body)) (lambda () (note 'after)))))))
       => ())
(check (notes (lambda (note)
                (note (call/cc (lambda (k)
                                 (dynamic-wind list
                                               (lambda () (k 'body))
                                               (lambda () (note 'once) (k 'after))))))))
       => (once after))

(finish)
