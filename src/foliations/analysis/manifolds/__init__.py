"""Invariant manifolds, and the reduced model on them."""
