"""Readings to samples, and samples to interval sums. No I/O: time is an argument."""
