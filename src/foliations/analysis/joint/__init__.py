"""Backbones, bands and verdicts of the joint model."""
