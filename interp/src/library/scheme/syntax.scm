;;; The derived forms that are not built in.

(define-syntax delay
  (syntax-rules ()
    ((delay expression) (%wrap 'promise (cons 'eager (lambda () expression))))))

(define-syntax delay-force
  (syntax-rules ()
    ((delay-force expression) (%wrap 'promise (cons 'lazy (lambda () expression))))))

(define-syntax parameterize
  (syntax-rules ()
    ((parameterize ((parameter value) ...) body ...)
     (%parameterize (list parameter ...) (list value ...) (lambda () body ...)))))

(define-syntax guard
  (syntax-rules (else)
    ((guard (name clause ... (else result ...)) body ...)
     (%guard (lambda () body ...) (lambda (name raise-again) (cond clause ... (else result ...)))))
    ((guard (name clause ...) body ...)
     (%guard (lambda () body ...) (lambda (name raise-again) (cond clause ... (else (raise-again))))))))

(define-syntax let*-values
  (syntax-rules ()
    ((let*-values () body ...) (let () body ...))
    ((let*-values (((name ...) expression) binding ...) body ...)
     (%bind-items (name ...) (%unpack expression '(name ...)) (let*-values (binding ...) body ...)))
    ((let*-values ((names expression) binding ...) body ...)
     (%receive expression (lambda names (let*-values (binding ...) body ...))))))

(define-syntax %bind-items
  (syntax-rules ()
    ((_ () items body) (begin items body))
    ((_ (name) items body) (let ((name (car items))) body))
    ((_ (name other ...) items body)
     (let* ((rest items) (name (car rest))) (%bind-items (other ...) (cdr rest) body)))))

;; Several values travel as one object, so they can wait in a variable.
(define (%receive results consumer)
  (let ((several (%multiple->list results)))
    (if several (apply consumer several) (consumer results))))

(define-syntax let-values
  (syntax-rules ()
    ((let-values ((names expression) ...) body ...)
     (%let-values ((names expression) ...) () body ...))))

(define-syntax %let-values
  (syntax-rules ()
    ((_ () computed body ...) (let*-values computed body ...))
    ((_ ((names expression) binding ...) (computed ...) body ...)
     (let ((results expression))
       (%let-values (binding ...) (computed ... (names results)) body ...)))))

(define-syntax define-values
  (syntax-rules ()
    ((define-values (name ...) expression)
     (%define-values (name ...) (name ...) expression))
    ((define-values (name ... . rest) expression)
     (%define-values (name ... . rest) (name ... rest) expression))))

(define-syntax %define-values
  (syntax-rules ()
    ((_ formals (name ...) expression)
     (begin
       (define remaining (%receive expression (lambda formals (list name ...))))
       (define name (let ((value (car remaining))) (set! remaining (cdr remaining)) value))
       ...))))

(define-syntax define-record-type
  (syntax-rules ()
    ((define-record-type type (constructor argument ...) predicate (field accessor . modifier) ...)
     (begin
       (define descriptor (%record-type 'type (%quote-syntax (field ...))))
       (define type descriptor)
       (define constructor (%record-constructor descriptor 'constructor (%quote-syntax (argument ...))))
       (define predicate (%record-predicate descriptor 'predicate))
       (%define-field descriptor field accessor . modifier)
       ...))))

(define-syntax %define-field
  (syntax-rules ()
    ((_ type field accessor)
     (define accessor (%record-accessor type 'accessor (%quote-syntax field))))
    ((_ type field accessor modifier)
     (begin
       (%define-field type field accessor)
       (define modifier (%record-modifier type 'modifier (%quote-syntax field)))))))
