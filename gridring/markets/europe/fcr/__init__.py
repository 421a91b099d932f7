"""Frequency containment reserve: Continental Europe's, and plain curves for other grids."""
