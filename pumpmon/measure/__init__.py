"""Turns readings into samples, and samples into interval sums. It does no I/O, and takes time as an argument."""
