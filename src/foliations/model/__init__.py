"""Encoders, conjugate maps and their compiled rollouts."""
