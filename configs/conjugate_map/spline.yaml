# Frequency and damping as splines in the amplitude: for friction, and for measured data.
kind: spline
