"""Exported tables to readings."""
