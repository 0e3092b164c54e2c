;; Copies of a large tree, a hash table of strings and floats, and a factorial.
(defun tree (depth)
  (if (= depth 0) (cons nil nil) (cons (tree (- depth 1)) (tree (- depth 1)))))

(defvar *size* (parse-integer (ext:getenv "SIZE")))
(defvar *tree* (tree *size*))
(defvar *table* (make-hash-table :test 'equal))

(dotimes (i 30) (setf *tree* (copy-tree *tree*)))
(dotimes (i 80000)
  (setf (gethash (format nil "k~D" (mod i 50000)) *table*) (mapcar #'sqrt (list i 2d0 3d0))))
(print (list (tree-equal *tree* (tree *size*))
             (hash-table-count *table*)
             (integer-length (reduce #'* (loop for i from 1 to 10000 collect i)))))
(terpri)
(ext:quit 0)
