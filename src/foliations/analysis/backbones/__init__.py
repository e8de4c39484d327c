"""Frequency and damping against amplitude."""
