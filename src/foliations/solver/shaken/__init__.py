"""Fitting a structure under a force that goes on."""
