(DISPLAY "sweeping the floor")
(NEWLINE)
