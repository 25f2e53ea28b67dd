"""Trigpoint: a plain-Python actor runtime for robot fleets."""

__version__ = "0.1.0"
