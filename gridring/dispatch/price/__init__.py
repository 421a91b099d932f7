"""Dispatch by price, for any mix of units, within the limits of the grid connection."""
