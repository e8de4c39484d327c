"""Bases in which a model depends on the forcing or on a parameter."""
