"""Starting a mode that sweeps too far to be a pole, from its ridges in the spectrograms."""
