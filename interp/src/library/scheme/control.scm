;;; Continuations, exceptions, parameters, promises and evaluation.

;; The dynamic state, which a continuation saves and restores. The first two are lists, innermost
;; first, and the last is a tree.
(define %winds '())
(define %handlers '())
(define %parameters '())

(define (%check-procedure who object)
  (unless (procedure? object)
    (error (string-append who ": expected a procedure, got") object)))

(define (call-with-values producer consumer)
  (%receive (producer) consumer))

(define (call-with-current-continuation receiver)
  (%capture
   (lambda (stack)
     (let ((winds %winds) (handlers %handlers) (parameters %parameters))
       (define (continuation . results)
         (unless (eq? %winds winds) (%rewind winds))
         (set! %handlers handlers)
         (set! %parameters parameters)
         (%reinstate stack
                     (if (and (pair? results) (null? (cdr results)))
                         (car results)
                         (apply values results))))
       (receiver continuation)))))

(define call/cc call-with-current-continuation)

;; A wind is #(depth before after handlers parameters).
(define (%wind-depth winds)
  (if (null? winds) 0 (vector-ref (car winds) 0)))

(define (dynamic-wind before thunk after)
  (%check-procedure "dynamic-wind" thunk)
  (%check-procedure "dynamic-wind" after)
  (before)
  (let ((outer %winds))
    (set! %winds (cons (vector (+ (%wind-depth outer) 1) before after %handlers %parameters) outer))
    (let ((result (thunk)))
      (set! %winds outer)
      (after)
      result)))

;; Calls a thunk of the innermost of WINDS, in the dynamic state of its dynamic-wind.
(define (%call-wind-thunk winds index)
  (set! %winds (cdr winds))
  (set! %handlers (vector-ref (car winds) 3))
  (set! %parameters (vector-ref (car winds) 4))
  ((vector-ref (car winds) index)))

(define (%rewind target)
  (cond ((eq? %winds target))
        ((< (%wind-depth %winds) (%wind-depth target))
         (%rewind (cdr target))
         (%call-wind-thunk target 1)
         (set! %winds target))
        (else
         (%call-wind-thunk %winds 2)
         (%rewind target))))

(define (exit . code)
  (when (and (pair? code) (pair? (cdr code)))
    (error "exit takes at most 1 argument, but got" (length code)))
  (%rewind '())
  (apply emergency-exit code))

(define (%with-handlers handlers thunk)
  (let ((outer %handlers))
    (set! %handlers handlers)
    (let ((result (thunk)))
      (set! %handlers outer)
      result)))

(define (with-exception-handler handler thunk)
  (%check-procedure "with-exception-handler" handler)
  (%check-procedure "with-exception-handler" thunk)
  (%with-handlers (cons handler %handlers) thunk))

(define (raise-continuable object)
  (let ((handlers %handlers))
    (if (null? handlers)
        (raise object)
        (%with-handlers (cdr handlers) (lambda () ((car handlers) object))))))

;; The machine calls this, on an empty stack, for any other exception that has a handler.
(define (%handle object)
  (let ((handler (car %handlers)))
    (set! %handlers (cdr %handlers))
    (handler object)
    (error "an exception handler returned, but the program cannot go on after" object)))

;; CLAUSES gets the exception, and a thunk to call if none of them applies.
(define (%guard body clauses)
  ((call/cc
    (lambda (leave)
      (define (handler object)
        ((call/cc
          (lambda (return)
            (define (raise-again) (return (lambda () (raise-continuable object))))
            (leave (lambda () (clauses object raise-again)))))))
      (let ((result (%with-handlers (cons handler %handlers) body)))
        (lambda () result))))))

;; A parameter's key is (first-value . converter). It gives it away when called with this object.
(define %key-request "parameterize")

(define (%call-parameter key arguments)
  (cond ((null? arguments) (%parameter-value %parameters key))
        ((eq? (car arguments) %key-request) (%wrap 'parameter key))
        (else (error "a parameter takes no arguments, but got" arguments))))

(define (%make-parameter key)
  (define (parameter . arguments) (%call-parameter key arguments))
  parameter)

(define make-parameter
  (case-lambda
    ((value) (%make-parameter (cons value #f)))
    ((value convert) (%make-parameter (cons (convert value) convert)))))

(define (%parameter-key parameter)
  (let ((answer (and (%accepts? parameter 0) (%accepts? parameter 1) (parameter %key-request))))
    (unless (%wrapped? 'parameter answer)
      (error "parameterize: expected a parameter, got" parameter))
    (%unwrap 'parameter answer)))

(define (%bind-parameters parameters settings outer)
  (if (null? parameters)
      outer
      (let* ((key (%parameter-key (car parameters)))
             (value (if (cdr key) ((cdr key) (car settings)) (car settings))))
        (%bind-parameter (%bind-parameters (cdr parameters) (cdr settings) outer) key value))))

(define (%parameterize parameters settings thunk)
  (let ((outer %parameters))
    (set! %parameters (%bind-parameters parameters settings outer))
    (let ((result (thunk)))
      (set! %parameters outer)
      result)))

;; A promise wraps (done . value), (eager . thunk) for delay, or (lazy . thunk) for delay-force.
(define (promise? object) (%wrapped? 'promise object))

(define (make-promise value)
  (if (promise? value) value (%wrap 'promise (cons 'done value))))

(define (force promise)
  (if (%wrapped? 'promise promise)
      (let* ((state (%unwrap 'promise promise))
             (stage (car state)))
        (if (eq? stage 'done)
            (cdr state)
            (let* ((result ((cdr state)))
                   ;; The thunk may have forced this very promise.
                   (state (%unwrap 'promise promise)))
              (cond ((eq? (car state) 'done) (cdr state))
                    ((eq? stage 'eager)
                     (set-car! state 'done)
                     (set-cdr! state result)
                     result)
                    (else
                     ;; Sharing the state keeps a chain of promises in constant space.
                     (let ((next (%unwrap 'promise result)))
                       (set-car! state (car next))
                       (set-cdr! state (cdr next))
                       (%rewrap! 'promise result state)
                       (force promise)))))))
      promise))

(define eval
  (case-lambda
    ((form) (eval form (interaction-environment)))
    ((form environment) ((%eval-thunk form environment)))))

(define load
  (case-lambda
    ((path) (load path (interaction-environment)))
    ((path environment)
     (let ((program (%open-program path)))
       (do ((thunk (%next-thunk program environment) (%next-thunk program environment)))
           ((not thunk))
         (thunk))))))

;; LIBRARY is #(name steps). A step is another library or a thunk. While they run, steps is #f.
(define (%instantiate library)
  (let ((steps (vector-ref library 1)))
    (unless steps
      (error "the body of this library has failed, or has not ended:" (vector-ref library 0)))
    (vector-set! library 1 #f)
    (for-each (lambda (step) (if (vector? step) (%instantiate step) (step))) steps)
    (vector-set! library 1 '())))

(define (environment . sets)
  (let ((fresh (%new-environment)))
    (eval (cons 'import sets) fresh)
    fresh))

(define (scheme-report-environment version) (environment))
(define (null-environment version) (environment))

;; The report leaves the name time to programs, and code may use it before its definition. So it
;; is a variable, and the expander turns (time x) into (%time time (lambda () x)).
(define (time value)
  (error "time must be written around an expression, but was called with" value))

(define (%time meaning thunk)
  (if (eq? meaning time) (%measure thunk) (meaning (thunk))))

(define (%measure thunk)
  (let* ((before (gc-stats))
         (start (current-jiffy))
         (result (thunk))
         (seconds (/ (- (current-jiffy) start) (jiffies-per-second)))
         (after (gc-stats)))
    (define (change name) (- (cdr (assq name after)) (cdr (assq name before))))
    (define (milliseconds seconds) (/ (round (* seconds 1e5)) 100))
    (for-each (lambda (part) (display part (current-error-port)))
              (list ";; " (milliseconds seconds) " ms, " (change 'allocated-bytes)
                    " bytes allocated, " (change 'collections) " collections, "
                    (milliseconds (change 'total-pause-seconds)) " ms paused\n"))
    result))
