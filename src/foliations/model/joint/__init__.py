"""The joint model: one flow over all the modes, and its decoder."""
