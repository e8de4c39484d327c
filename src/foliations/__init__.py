"""Nonlinear modal models and backbone curves from recordings of decaying motion."""
