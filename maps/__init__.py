"""Occupancy grids, point clouds and their file formats."""
