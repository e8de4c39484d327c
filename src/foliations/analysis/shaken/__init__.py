"""The backbones of a model that was fitted under a force."""
