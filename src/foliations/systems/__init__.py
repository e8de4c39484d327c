"""Equations of motion, and their simulation."""
