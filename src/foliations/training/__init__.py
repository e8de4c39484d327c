"""Fitting foliations: the solver, the LightningModule and model selection."""
