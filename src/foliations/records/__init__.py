"""From tables to clean, evenly sampled free decays."""
