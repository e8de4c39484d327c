"""The oscillations in recordings, followed through time."""
