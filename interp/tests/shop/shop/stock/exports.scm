(export define-item (rename look-up find-item))
(cond-expand
  (r7rs (export item-name item-price item-notes)))
