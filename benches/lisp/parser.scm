;;; A parser: text is cut into tokens, and those are built into a syntax tree by recursive descent.
;;; Allocation: heavy

(import (scheme base) (scheme char))

(define (tokenize text)
  (define end (string-length text))
  (define (skip test? i)
    (if (and (< i end) (test? (string-ref text i))) (skip test? (+ i 1)) i))
  (let scan ((i 0) (tokens '()))
    (define (take test? convert)
      (let ((stop (skip test? i)))
        (scan stop (cons (convert (substring text i stop)) tokens))))
    (if (= i end)
        (reverse (cons 'end tokens))
        (let ((c (string-ref text i)))
          (cond ((char-whitespace? c) (scan (+ i 1) tokens))
                ((char-numeric? c) (take char-numeric? string->number))
                ((char-alphabetic? c) (take char-alphabetic? string->symbol))
                (else (scan (+ i 1) (cons c tokens))))))))

;; Each parsing procedure returns a tree and the tokens after it.

(define (expect token tokens)
  (if (eqv? (car tokens) token)
      (cdr tokens)
      (error "expected, found:" token (car tokens))))

(define (parse-chain operators parse-operand tokens)
  (let-values (((first tokens) (parse-operand tokens)))
    (let extend ((tree first) (tokens tokens))
      (let ((operator (assv (car tokens) operators)))
        (if operator
            (let-values (((operand tokens) (parse-operand (cdr tokens))))
              (extend (list (cdr operator) tree operand) tokens))
            (values tree tokens))))))

(define (parse-sum tokens) (parse-chain '((#\+ . +) (#\- . -)) parse-product tokens))
(define (parse-product tokens) (parse-chain '((#\* . *)) parse-atom tokens))

(define (parse-atom tokens)
  (case (car tokens)
    ((#\() (let-values (((tree tokens) (parse-sum (cdr tokens))))
             (values tree (expect #\) tokens))))
    ((#\-) (let-values (((tree tokens) (parse-atom (cdr tokens))))
             (values (list '- 0 tree) tokens)))
    (else (values (car tokens) (cdr tokens)))))

(define (parse text)
  (let-values (((tree tokens) (parse-sum (tokenize text))))
    (expect 'end tokens)
    tree))

(define (evaluate tree)
  (cond ((number? tree) tree)
        ((symbol? tree) (cdr (assq tree '((width . 3) (height . 4)))))
        (else (apply (case (car tree) ((+) +) ((-) -) ((*) *)) (map evaluate (cdr tree))))))

;; Each level doubles the value of the level below and adds one.
(define (source depth)
  (if (= depth 0)
      "(width * height - 12)"
      (let ((inner (source (- depth 1))))
        (string-append "(" inner " * (height - width) - -" inner "\n + 100 - 33 * width)"))))

(define text (source 9))

(do ((round 0 (+ round 1))) ((= round 60))
  (let ((result (evaluate (parse text))))
    (unless (= result 511)
      (error "wrong result:" result))))
