# One frequency and damping ratio for each mode.
kind: linear
