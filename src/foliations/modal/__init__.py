"""From records to modal coordinates."""
