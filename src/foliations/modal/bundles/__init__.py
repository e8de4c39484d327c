"""Modal coordinates of whole states, from the invariant bundles of a linear model."""
