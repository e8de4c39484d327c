"""Where each free decay starts and ends."""
