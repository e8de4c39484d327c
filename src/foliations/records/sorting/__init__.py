"""Tell time from signals, runs from channels, and measurements from what is derived."""
