"""Measurements too long or too dependent on the machine for the test suite. `make bench` runs them."""
