"""A pump efficiency monitor. The only public Python API is `pumpmon.formulas`."""

__version__ = "1.2.0"
