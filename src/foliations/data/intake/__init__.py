"""Intake: from files or arrays to clean, evenly sampled free decays."""

from foliations.data.intake.entry import read_recordings, recordings_from_arrays

__all__ = ["read_recordings", "recordings_from_arrays"]
