"""Changing the past: import and recompute."""
