"""Mapping, positioning and planning, with no I/O and no actors."""
