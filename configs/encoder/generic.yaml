# Pointwise orthogonal, and linear on the subspace of its own modes.
kind: generic
