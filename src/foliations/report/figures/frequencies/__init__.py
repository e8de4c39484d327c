"""Figures against frequency."""
