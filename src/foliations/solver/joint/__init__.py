"""Fitting the joint model to the recorded channels, and letting the evidence shape it."""
