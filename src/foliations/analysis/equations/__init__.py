"""Backbones from a known system's equations."""
