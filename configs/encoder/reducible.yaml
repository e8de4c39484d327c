# Every nonlinear term, and a map free of the forcing. Not for systems with a parameter.
kind: reducible
