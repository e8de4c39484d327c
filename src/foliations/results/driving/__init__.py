"""What lies between a model and the analysis of its forced response."""
