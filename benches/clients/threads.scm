;; Threads that build trees, each with a guardian and a weak table. A conservative collector may keep
;; any one object, so of those that were dropped, it prints only whether most have gone.
(use-modules (ice-9 threads) (srfi srfi-1))

(define size (string->number (getenv "SIZE")))

(define (tree depth)
  (if (zero? depth) '() (cons (tree (- depth 1)) (tree (- depth 1)))))

(define (pairs tree)
  (if (null? tree) 0 (+ 1 (pairs (car tree)) (pairs (cdr tree)))))

;; Keeps every tenth key. Returns a procedure that reports on what became of them all.
(define (work)
  (let ((guardian (make-guardian)) (table (make-weak-key-hash-table)))
    (let loop ((i 0) (kept '()) (total 0))
      (if (< i size)
          (let ((key (vector i)))
            (guardian key)
            (hashq-set! table key (tree 3))
            (loop (+ i 1) (if (zero? (modulo i 10)) (cons key kept) kept) (+ total (pairs (tree 9)))))
          (lambda () (report guardian table kept total))))))

(define (report guardian table kept total)
  (let ((returned (unfold not identity (lambda (_) (guardian)) (guardian))))
    (list total
          'kept-values (apply + (map (lambda (key) (pairs (hashq-ref table key))) kept))
          'kept-but-returned (count (lambda (key) (zero? (modulo (vector-ref key 0) 10))) returned)
          'most-returned (> (length returned) (* size 8/10))
          'most-forgotten (< (hash-fold (lambda (key value count) (+ count 1)) 0 table) (* size 2/10)))))

(define reports (map join-thread (map (lambda (_) (call-with-new-thread work)) (iota 3))))

;; Finalizers run on a thread of their own, so wait until one that is made now has run there too.
(define (collect-and-finalize)
  (let ((guardian (make-guardian)))
    (do ((i 0 (+ i 1))) ((= i 100)) (guardian (list i)))
    (do () ((begin (gc) (guardian))))))

(collect-and-finalize)
(collect-and-finalize)
(for-each (lambda (report) (write (report)) (newline)) reports)
