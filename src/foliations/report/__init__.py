"""Figures, the HTML page, output files and the terminal summary."""
