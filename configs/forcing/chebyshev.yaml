# Dependence on data.parameter, interpolated at Chebyshev points.
kind: chebyshev
