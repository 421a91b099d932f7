"""Frequency containment reserve (FCR) in Continental Europe, and droop curves for other grids."""
