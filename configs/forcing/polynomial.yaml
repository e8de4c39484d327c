# Polynomial dependence on data.parameter.
kind: polynomial
