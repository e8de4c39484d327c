# Nonlinear terms in the other modes alone: for data near their invariant manifold.
kind: local
