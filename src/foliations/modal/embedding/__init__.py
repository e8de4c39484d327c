"""Delay embedding, and the filters that give each mode its coordinates."""
