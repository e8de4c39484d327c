"""Seeded recordings with known backbones, and the study that fits them. See scripts/study."""
