# Periodic or quasi-periodic forcing, with data.phase or data.forcing_hz.
kind: fourier
