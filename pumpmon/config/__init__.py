"""Reads the TOML configuration into frozen, validated models. Start at `load.py`."""
