"""The user's model, its file, and a run's folder."""
