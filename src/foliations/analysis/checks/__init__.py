"""A fit's errors, and the reasons to doubt it."""
