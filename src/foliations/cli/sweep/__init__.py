"""Many runs at once, and their ranking."""
